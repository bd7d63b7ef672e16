//! AFIRM: routes are learned while Interests are flooded, and gateways mend them when a sensor
//! leaves or comes, before any Interest is lost. Whatever that misses, a search puts right.

use poolcache_engine::scheme::{Context, HopState, Request};
use poolcache_node::NodeInfo;
use poolcache_tables::{BoundedMap, FaceId, Instant};
use poolcache_wire::Name;
use smallvec::smallvec;

use super::attached::Attached;
use super::recovery::{MARK, Recovery};
use super::routes::{Route, Routes, Standing};
use super::{Arrival, Choice, Faces};
use crate::iot::codec::{Id, Remaining, frame};
use crate::iot::gateway::{Gateway, is_producer, sensor_name};
use crate::iot::trailer::{Trace, Trailer};

const REMEMBERED_RECOVERIES: usize = 1 << 14;

pub(super) struct Afirm {
    id: Id,
    /// `None` before the first timer.
    setup_ends: Option<Instant>,
    routes: Routes,
    attached: Attached,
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
            attached: Attached::new(node.iot.max_names),
            handled: BoundedMap::new(REMEMBERED_RECOVERIES),
            recoveries: 0,
            last_values: 0,
            malformed: 0,
        }
    }

    fn is_set_up(&self, now: Instant) -> bool {
        self.setup_ends.is_some_and(|end| end <= now)
    }

    fn here(&self, is_specific: bool) -> Trace {
        Trace { gateway: self.id, hops: 0, is_specific }
    }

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
            let (trace, mut state) = (Some(self.here(sensor.is_visitor)), HopState::new());
            let remaining = Some(Remaining::until(end, now));
            Trailer { remaining, trace, is_search: false }.append(&mut state);
            context.inject(&frame(packet, &state), None);
            self.last_values += 1;
            return Choice::These(smallvec![FaceId::SCHEME]);
        }
        let is_open = |face| context.node().is_peer(face) || is_producer(context, face, name);
        let choice = match (sensor, self.routes.longest_match(context, name)) {
            _ if has_failed => Choice::Search,
            (Some(sensor), _) if is_open(sensor.face) => Choice::These(smallvec![sensor.face]),
            _ if !self.is_set_up(now) => Choice::Flood,
            (_, None | Some(Route { standing: Standing::Ambiguous, .. })) => Choice::Flood,
            (_, Some(Route { standing: Standing::Good, upstream, trace, .. })) => {
                match Some(*upstream) != came_from && is_open(*upstream) {
                    true => Choice::These(smallvec![*upstream]),
                    // A flood from a node that knows less is no sign of a broken route.
                    false if !trace.is_specific && is_open(*upstream) => Choice::Flood,
                    false => Choice::Search,
                }
            }
            (_, Some(_)) => Choice::Search,
        };
        if let (Choice::Search, Some(route)) =
            (&choice, self.routes.exact(context, sensor_name(name)))
        {
            route.is_doubted = true;
        }
        choice
    }

    pub fn on_hit(&mut self, context: &Context<'_>, to: FaceId, name: Name<'_>) -> Option<Trace> {
        let route = self.routes.exact(context, sensor_name(name))?;
        route.add_downstream(context, to);
        (route.standing == Standing::Good).then_some(Trace { is_specific: true, ..route.trace })
    }

    pub fn on_data(&mut self, context: &mut Context<'_>, arrival: &Arrival<'_>) -> Option<Trace> {
        let (answer, sensor) = (arrival.answer, sensor_name(arrival.answer.key.name));
        let trace = match (arrival.sensor_until, arrival.trace) {
            (Some(valid_until), _) => self.hear_sensor(context, arrival, valid_until),
            (_, Some(trace)) if answer.face == FaceId::SCHEME => trace,
            (_, Some(trace)) => Trace { hops: trace.hops.checked_add(1)?, ..trace },
            _ if is_producer(context, answer.face, answer.key.name) => self.here(false),
            _ => return None,
        };
        if answer.face != FaceId::SCHEME {
            self.routes.learn(context, sensor, answer.face, trace);
        }
        let route = self.routes.exact(context, sensor)?;
        answer.waiting.iter().for_each(|waiting| route.add_downstream(context, waiting.face));
        Some(trace)
    }

    fn hear_sensor(
        &mut self,
        context: &mut Context<'_>,
        arrival: &Arrival<'_>,
        until: Instant,
    ) -> Trace {
        let (answer, sensor) = (arrival.answer, sensor_name(arrival.answer.key.name));
        let known = self.attached.get(context, sensor).map(|sensor| sensor.is_visitor);
        let was_routed = self.routes.exact(context, sensor).is_some();
        let is_late = answer.waiting.is_empty() && self.is_set_up(context.now());
        let is_visitor = known.unwrap_or(was_routed || is_late);
        self.attached.hear(context, answer, until, is_visitor);
        if known.is_none() && is_visitor {
            self.start_recovery(context, answer.face, sensor, true);
        }
        self.here(is_visitor)
    }

    fn start_recovery(
        &mut self,
        context: &mut Context<'_>,
        face: FaceId,
        sensor: Name<'_>,
        has_come: bool,
    ) {
        let serial = u64::from(context.nonce().0) << 32 | u64::from(context.nonce().0);
        self.recover(
            context,
            face,
            Recovery { has_come, serial, gateway: self.id, hops: 0, sensor },
        );
    }

    pub fn on_message(
        &mut self,
        context: &mut Context<'_>,
        gateway: &mut Gateway,
        from: FaceId,
        payload: &[u8],
    ) -> bool {
        let Some(body) = payload.strip_prefix(MARK) else { return false };
        let further = |r: Recovery<'_>| r.hops.checked_add(1);
        match Recovery::parse(body).and_then(|r| Some(Recovery { hops: further(r)?, ..r })) {
            Some(recovery) if recovery.gateway == self.id => {}
            Some(recovery) => {
                let is_new = self.recover(context, from, recovery);
                if is_new && recovery.has_come && self.attached.remove(context, recovery.sensor) {
                    gateway.forget(context, recovery.sensor);
                }
            }
            None => self.malformed += 1,
        }
        true
    }

    /// Acts on a Recovery and passes it on, unless it has been here before.
    fn recover(&mut self, context: &mut Context<'_>, from: FaceId, recovery: Recovery<'_>) -> bool {
        let seen = context.key(recovery.sensor).hash.0 ^ recovery.serial;
        if self.handled.insert(seen, ()).is_some() {
            return false;
        }
        let onward = match recovery.has_come {
            true => self.redirect(context, from, recovery),
            false => self.withdraw(context, recovery),
        };
        for face in onward.into_iter().filter(|&face| face != from) {
            context.send_message(face, &recovery.encode());
            self.recoveries += 1;
        }
        true
    }

    /// Only a route to the gateway that was left goes, so the two kinds may come in either order.
    fn withdraw(&mut self, context: &Context<'_>, recovery: Recovery<'_>) -> Faces {
        match self.routes.exact(context, recovery.sensor) {
            Some(route) if route.trace.gateway == recovery.gateway => {
                route.standing = Standing::Withdrawn;
                route.downstreams.clone()
            }
            _ => Faces::new(),
        }
    }

    /// Turns the route round. The Recovery goes the way that Interests went, and to all who sent them.
    fn redirect(&mut self, context: &Context<'_>, from: FaceId, recovery: Recovery<'_>) -> Faces {
        let Recovery { gateway, hops, sensor, .. } = recovery;
        let mut onward: Faces = match self.routes.of_family(context, sensor) {
            Some(old) if old.standing != Standing::Ambiguous => {
                old.downstreams.iter().copied().chain([old.upstream]).collect()
            }
            _ => context.node().peers().collect(),
        };
        let mut route = Route::new(from, Trace { gateway, hops, is_specific: true });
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
