//! AFIRM. Routers learn routes from the Data that answers flooded Interests. When a sensor leaves
//! or attaches, its gateway repairs the routes with a Recovery packet, before any Interest is lost.
//! If a route is still wrong, a search repairs it.

use poolcache_engine::scheme::{Context, HopState, Request};
use poolcache_node::NodeInfo;
use poolcache_tables::{BoundedMap, FaceId, Instant};
use poolcache_wire::Name;
use smallvec::smallvec;

use super::attached::AttachedSensors;
use super::common::{Arrival, Choice, Faces};
use super::recovery::{MAGIC, Recovery};
use super::routes::{Route, RouteState, Routes};
use crate::iot::codec::{Id, Remaining, frame};
use crate::iot::gateway::{Gateway, is_producer, sensor_name};
use crate::iot::trailer::{Origin, Trailer};

const REMEMBERED_RECOVERIES: usize = 1 << 14;

pub(super) struct Afirm {
    id: Id,
    /// The end of the setup phase, in which Interests are flooded. `None` before the first timer.
    setup_ends: Option<Instant>,
    routes: Routes,
    attached: AttachedSensors,
    /// The Recovery packets that this node has already handled.
    handled: BoundedMap<()>,
    recoveries: u64,
    last_values: u64,
    malformed: u64,
}

impl Afirm {
    pub fn new(node: &NodeInfo) -> Self {
        Self {
            id: Id::of(&node.name),
            setup_ends: None,
            routes: Routes::new(node.iot.max_names),
            attached: AttachedSensors::new(node.iot.max_names),
            handled: BoundedMap::new(REMEMBERED_RECOVERIES),
            recoveries: 0,
            last_values: 0,
            malformed: 0,
        }
    }

    fn is_set_up(&self, now: Instant) -> bool {
        self.setup_ends.is_some_and(|end| end <= now)
    }

    /// The origin of Data that enters the network at this node.
    fn local_origin(&self, is_specific: bool) -> Origin {
        Origin { gateway: self.id, hops: 0, is_specific }
    }

    /// Chooses where an Interest goes. A gateway answers it with the sensor's last value if it can.
    pub fn choose(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        came_from: Option<FaceId>,
        has_failed: bool,
    ) -> Choice {
        let (name, now) = (request.key.name, context.now());
        let sensor = self.attached.get(context, name);
        if let Some(sensor) = sensor
            && let Some((packet, end)) = sensor.answer(request, now)
        {
            let (origin, mut state) = (Some(self.local_origin(sensor.has_moved)), HopState::new());
            let remaining = Some(Remaining::until(end, now));
            Trailer { remaining, origin, is_search: false }.append(&mut state);
            context.inject(&frame(packet, &state), None);
            self.last_values += 1;
            return Choice::Faces(smallvec![FaceId::SCHEME]);
        }
        let is_usable = |face| context.node().is_peer(face) || is_producer(context, face, name);
        let choice = match (sensor, self.routes.longest_match(context, name)) {
            _ if has_failed => Choice::Search,
            (Some(sensor), _) if is_usable(sensor.face) => Choice::Faces(smallvec![sensor.face]),
            _ if !self.is_set_up(now) => Choice::Flood,
            (_, None | Some(Route { state: RouteState::Ambiguous, .. })) => Choice::Flood,
            (_, Some(Route { state: RouteState::Good, upstream, origin, .. })) => {
                match Some(*upstream) != came_from && is_usable(*upstream) {
                    true => Choice::Faces(smallvec![*upstream]),
                    // A neighbour that has no route may flood an Interest here, which does not mean
                    // that this route is broken.
                    false if !origin.is_specific && is_usable(*upstream) => Choice::Flood,
                    false => Choice::Search,
                }
            }
            (_, Some(_)) => Choice::Search,
        };
        if let (Choice::Search, Some(route)) =
            (&choice, self.routes.exact(context, sensor_name(name)))
        {
            route.is_suspect = true;
        }
        choice
    }

    pub fn on_hit(&mut self, context: &Context<'_>, to: FaceId, name: Name<'_>) -> Option<Origin> {
        let route = self.routes.exact(context, sensor_name(name))?;
        route.add_downstream(context, to);
        (route.state == RouteState::Good).then_some(Origin { is_specific: true, ..route.origin })
    }

    pub fn on_data(&mut self, context: &mut Context<'_>, arrival: &Arrival<'_>) -> Option<Origin> {
        let (answer, sensor) = (arrival.answer, sensor_name(arrival.answer.key.name));
        let origin = match (arrival.sensor_until, arrival.origin) {
            (Some(valid_until), _) => self.on_sensor_data(context, arrival, valid_until),
            (_, Some(origin)) if answer.face == FaceId::SCHEME => origin,
            (_, Some(origin)) => Origin { hops: origin.hops.checked_add(1)?, ..origin },
            _ if is_producer(context, answer.face, answer.key.name) => self.local_origin(false),
            _ => return None,
        };
        if answer.face != FaceId::SCHEME {
            self.routes.learn(context, sensor, answer.face, origin);
        }
        let route = self.routes.exact(context, sensor)?;
        answer.waiting.iter().for_each(|waiting| route.add_downstream(context, waiting.face));
        Some(origin)
    }

    fn on_sensor_data(
        &mut self,
        context: &mut Context<'_>,
        arrival: &Arrival<'_>,
        until: Instant,
    ) -> Origin {
        let (answer, sensor) = (arrival.answer, sensor_name(arrival.answer.key.name));
        let known = self.attached.get(context, sensor).map(|sensor| sensor.has_moved);
        let was_routed = self.routes.exact(context, sensor).is_some();
        let is_late = answer.waiting.is_empty() && self.is_set_up(context.now());
        let has_moved = known.unwrap_or(was_routed || is_late);
        self.attached.on_data(context, answer, until, has_moved);
        if known.is_none() && has_moved {
            self.start_recovery(context, answer.face, sensor, true);
        }
        self.local_origin(has_moved)
    }

    fn start_recovery(
        &mut self,
        context: &mut Context<'_>,
        face: FaceId,
        sensor: Name<'_>,
        has_attached: bool,
    ) {
        let serial = u64::from(context.nonce().0) << 32 | u64::from(context.nonce().0);
        let recovery = Recovery { has_attached, serial, gateway: self.id, hops: 0, sensor };
        self.recover(context, face, recovery);
    }

    pub fn on_message(
        &mut self,
        context: &mut Context<'_>,
        gateway: &mut Gateway,
        from: FaceId,
        payload: &[u8],
    ) -> bool {
        let Some(body) = payload.strip_prefix(MAGIC) else { return false };
        let further = |r: Recovery<'_>| r.hops.checked_add(1);
        match Recovery::parse(body).and_then(|r| Some(Recovery { hops: further(r)?, ..r })) {
            Some(recovery) if recovery.gateway == self.id => {}
            Some(recovery) => {
                let is_new = self.recover(context, from, recovery);
                if is_new && recovery.has_attached && self.attached.remove(context, recovery.sensor)
                {
                    gateway.forget(context, recovery.sensor);
                }
            }
            None => self.malformed += 1,
        }
        true
    }

    /// Applies a Recovery and forwards it. Returns false if this node has already handled it.
    fn recover(&mut self, context: &mut Context<'_>, from: FaceId, recovery: Recovery<'_>) -> bool {
        let seen = context.key(recovery.sensor).hash.0 ^ recovery.serial;
        if self.handled.insert(seen, ()).is_some() {
            return false;
        }
        let onward = match recovery.has_attached {
            true => self.redirect(context, from, recovery),
            false => self.withdraw(context, recovery),
        };
        for face in onward.into_iter().filter(|&face| face != from) {
            context.send_message(face, &recovery.encode());
            self.recoveries += 1;
        }
        true
    }

    /// Withdraws a sensor's route, and returns the faces to tell. Only a route to the gateway that
    /// the sensor left is withdrawn, so a detachment and an attachment may arrive in either order.
    fn withdraw(&mut self, context: &Context<'_>, recovery: Recovery<'_>) -> Faces {
        match self.routes.exact(context, recovery.sensor) {
            Some(route) if route.origin.gateway == recovery.gateway => {
                route.state = RouteState::Withdrawn;
                route.downstreams.clone()
            }
            _ => Faces::new(),
        }
    }

    /// Points a sensor's route towards its new gateway, and returns the faces to tell: the old
    /// upstream and downstreams, or all peers if there was no clear route.
    fn redirect(&mut self, context: &Context<'_>, from: FaceId, recovery: Recovery<'_>) -> Faces {
        let Recovery { gateway, hops, sensor, .. } = recovery;
        let mut onward: Faces = match self.routes.exact_or_parent(context, sensor) {
            Some(old) if old.state != RouteState::Ambiguous => {
                old.downstreams.iter().copied().chain([old.upstream]).collect()
            }
            _ => context.node().peers().collect(),
        };
        let mut route = Route::new(from, Origin { gateway, hops, is_specific: true });
        onward
            .drain(..)
            .filter(|&face| face != from)
            .for_each(|f| route.add_downstream(context, f));
        onward.clone_from(&route.downstreams);
        self.routes.set(context, sensor, route);
        onward
    }

    pub fn on_timer(&mut self, context: &mut Context<'_>, gateway: &mut Gateway) {
        self.setup_ends.get_or_insert(context.now() + context.node().iot.setup);
        for departed in self.attached.take_departed(context) {
            let sensor = sensor_name(departed.last_data().name());
            gateway.forget(context, sensor);
            self.start_recovery(context, departed.face, sensor, false);
        }
    }

    pub fn counters(&self) -> [(&'static str, u64); 5] {
        [
            ("learned_routes", self.routes.len() as u64),
            ("recoveries", self.recoveries),
            ("keep_alives", self.attached.pings),
            ("last_values", self.last_values),
            ("malformed_recoveries", self.malformed),
        ]
    }
}
