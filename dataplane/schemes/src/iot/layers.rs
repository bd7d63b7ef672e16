//! Puts freshness and mobility around a scheme, which goes on as if it were alone: it keeps its
//! hop state, its notes, its messages and its timer.

use poolcache_engine::scheme::{
    Action, Answer, Context, Delivery, Forward, Hit, HopState, Miss, Plan, Request, Scheme,
};
use poolcache_node::NodeInfo;
use poolcache_tables::{Cached, FaceId, Instant, Policy};
use poolcache_wire::{Data, NackReason, Packet};

use super::codec::{Remaining, frame};
use super::freshness::Expiry;
use super::gateway::Gateway;
use super::mobility::{Arrival, Finder};
use super::trailer::Trailer;
use poolcache_node::sensors::Freshness;

/// `scheme` inside the layers that `node.iot` asks for. With none it is returned as it is.
pub fn layered(scheme: Box<dyn Scheme>, node: &NodeInfo) -> Box<dyn Scheme> {
    let (expiry, finder) = (Expiry::new(node.iot.freshness), Finder::new(node));
    if expiry.is_none() && finder.is_none() {
        return scheme;
    }
    let gateway = Gateway::new(&node.iot);
    Box::new(Layers { scheme, scheme_wakes_at: Instant::ZERO, gateway, expiry, finder, no_room: 0 })
}

struct Layers {
    scheme: Box<dyn Scheme>,
    scheme_wakes_at: Instant,
    gateway: Gateway,
    expiry: Option<Expiry>,
    finder: Option<Finder>,
    /// Packets whose hop state the scheme had filled, so that they left without a trailer.
    no_room: u64,
}

/// What the layers make of Data before the scheme sees it.
#[derive(Default)]
struct Seen {
    expires: Option<Instant>,
    onward: Trailer,
    is_wanted: bool,
}

fn bare<'a>(request: &Request<'a>) -> Request<'a> {
    let mut bare = *request;
    bare.state = Trailer::split(request.state).0;
    bare
}

impl Layers {
    /// Calls the scheme, and sees to it that Data which it stores or sends keeps its time.
    fn inner<R>(
        &mut self,
        context: &mut Context<'_>,
        call: impl FnOnce(&mut dyn Scheme, &mut Context<'_>) -> R,
    ) -> R {
        let Self { scheme, scheme_wakes_at, .. } = self;
        let (result, actions) = context.nested(scheme_wakes_at, |c| call(scheme.as_mut(), c));
        for mut action in actions {
            self.keep_time(context, &mut action);
            context.push(action);
        }
        result
    }

    fn keep_time(&mut self, context: &Context<'_>, action: &mut Action) {
        let Some(expiry) = &self.expiry else { return };
        let covered = |data: &Data<'_>| context.node().iot.covers(data.name());
        let end = |packet: &[u8]| {
            Data::parse(packet).ok().filter(covered).map(|data| expiry.of_kept(context, &data))
        };
        let trailer = |end| Trailer {
            remaining: Some(Remaining::until(end, context.now())),
            ..Trailer::default()
        };
        match action {
            Action::Store(packet, stamp) => {
                // Any other packet has its time from the stamp of the copy that it was made of.
                let end = expiry.of_present(packet, context.now());
                stamp.fresh_until = end.unwrap_or(stamp.fresh_until);
            }
            Action::Send(_, state, packet) => {
                self.no_room += u64::from(end(packet).is_some_and(|e| !trailer(e).append(state)));
            }
            Action::Inject(bytes, _) => {
                if let Ok((header, Packet::Data(data))) = Packet::parse(bytes)
                    && let Some(end) = end(data.as_bytes())
                    && let Ok(mut state) = HopState::try_from(header.scheme_state)
                {
                    self.no_room += u64::from(!trailer(end).append(&mut state));
                    *bytes = frame(data.as_bytes(), &state);
                }
            }
            _ => {}
        }
    }

    fn append(&mut self, trailer: Trailer, state: &mut HopState) {
        self.no_room += u64::from(!trailer.append(state));
    }

    fn see(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, told: Trailer) -> Seen {
        let (name, now, node) = (answer.key.name, context.now(), context.node());
        if !node.iot.covers(name) {
            return Seen::default();
        }
        let is_from_sensor = self.gateway.hear(context, answer);
        let is_trusted = node.is_peer(answer.face) || answer.face == FaceId::SCHEME;
        if answer.waiting.is_empty() && !is_from_sensor && !is_trusted {
            return Seen::default();
        }
        let is_superseded = |copy: Cached<'_>| copy.data().content() != answer.data.content();
        if is_from_sensor
            && answer.waiting.is_empty()
            && node.iot.freshness == Freshness::Event
            && context.cached(name).is_some_and(is_superseded)
        {
            context.erase(name);
        }
        let expires = (self.expiry.as_mut())
            .map(|expiry| expiry.of_arrival(context, &self.gateway, answer.data, told.remaining));
        let remaining = expires.map(|end| Remaining::until(end, now));
        let mut onward = Trailer { remaining, ..Trailer::default() };
        if let Some(finder) = &mut self.finder {
            let sensor_until = is_from_sensor
                .then(|| expires.unwrap_or_else(|| self.gateway.expiry(context, answer.data)));
            let arrival =
                Arrival { answer, trace: told.trace.filter(|_| is_trusted), sensor_until };
            onward.trace = finder.on_data(context, &arrival);
        }
        Seen { expires, onward, is_wanted: is_from_sensor }
    }
}

// A hook that is left out here would be lost to every scheme inside.
#[warn(clippy::missing_trait_methods)]
impl Scheme for Layers {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        if self.finder.as_mut().is_some_and(|finder| finder.is_duplicate(context, request)) {
            plan.consume = true;
            return;
        }
        self.inner(context, |scheme, context| scheme.on_interest(context, &bare(request), plan));
        if self.finder.is_some() {
            Finder::on_interest(context, request, plan);
        }
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        copy: Cached<'_>,
        hit: &mut Hit,
    ) {
        let (data, now, mut trailer) = (copy.data(), context.now(), Trailer::default());
        let is_covered = context.node().iot.covers(data.name());
        if let Some(expiry) = self.expiry.as_mut().filter(|_| is_covered) {
            if expiry.refuses(copy, now) {
                (hit.serve, hit.erase) = (false, true);
                // To the scheme's books the copy is gone like any other.
                if self.scheme.watches_evictions() {
                    self.inner(context, |scheme, context| scheme.on_evict(context, copy));
                }
                return;
            }
            trailer.remaining = Some(Remaining::until(copy.stamp.fresh_until, now));
        }
        self.inner(context, |scheme, context| scheme.on_hit(context, &bare(request), copy, hit));
        if let Some(finder) = self.finder.as_mut().filter(|_| is_covered && hit.serve) {
            trailer.trace = finder.on_hit(context, request.face, data.name());
        }
        self.append(trailer, &mut hit.state);
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let mut own = *miss;
        own.request = bare(&miss.request);
        self.inner(context, |scheme, context| scheme.on_miss(context, &own, forward));
        let is_search = self.finder.as_mut().is_some_and(|f| f.on_miss(context, miss, forward));
        self.append(Trailer { is_search, ..Trailer::default() }, &mut forward.state);
    }

    fn on_nack(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        by: FaceId,
        reason: NackReason,
    ) -> bool {
        self.inner(context, |scheme, context| scheme.on_nack(context, &bare(request), by, reason))
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let (state, told) = Trailer::split(answer.state);
        let Seen { expires, onward, .. } = self.see(context, answer, told);
        delivery.stamp.fresh_until = expires.unwrap_or(delivery.stamp.fresh_until);
        let mut own = *answer;
        own.state = state;
        self.inner(context, |scheme, context| scheme.on_data(context, &own, delivery));
        if let (Some(expiry), Some(end)) = (&self.expiry, expires) {
            delivery.stamp.fresh_until = end;
            delivery.store &= !expiry.rules_out(end, context.now());
        }
        delivery.turn_back |= self.finder.is_some() && context.node().is_peer(answer.face);
        self.append(onward, &mut delivery.state);
    }

    fn on_unsolicited(&mut self, context: &mut Context<'_>, answer: &Answer<'_>) -> bool {
        let (state, told) = Trailer::split(answer.state);
        let Seen { is_wanted, .. } = self.see(context, answer, told);
        let mut own = *answer;
        own.state = state;
        self.inner(context, |scheme, context| scheme.on_unsolicited(context, &own)) || is_wanted
    }

    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {
        if let Some(expiry) = &mut self.expiry {
            expiry.remember(context, &copy.data(), copy.stamp.fresh_until);
        }
        self.inner(context, |scheme, context| scheme.on_evict(context, copy));
    }

    fn on_message(&mut self, context: &mut Context<'_>, from: FaceId, payload: &[u8]) {
        let Self { finder, gateway, .. } = self;
        if !finder.as_mut().is_some_and(|f| f.on_message(context, gateway, from, payload)) {
            self.inner(context, |scheme, context| scheme.on_message(context, from, payload));
        }
    }

    fn on_mail(&mut self, context: &mut Context<'_>, from: &str, payload: &[u8]) {
        self.inner(context, |scheme, context| scheme.on_mail(context, from, payload));
    }

    fn on_reply(&mut self, context: &mut Context<'_>, reply: &Packet<'_>, state: &[u8]) {
        let (state, _) = Trailer::split(state);
        self.inner(context, |scheme, context| scheme.on_reply(context, reply, state));
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.gateway.on_timer(context);
        if let Some(finder) = &mut self.finder {
            finder.on_timer(context, &mut self.gateway);
        }
        if self.scheme_wakes_at <= context.now() {
            self.scheme_wakes_at = Instant::NEVER;
            self.inner(context, |scheme, context| scheme.on_timer(context));
        }
        context.wake_at(self.scheme_wakes_at);
    }

    fn watches_evictions(&self) -> bool {
        self.scheme.watches_evictions()
    }

    fn policy(&self) -> Option<Policy> {
        self.scheme.policy()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        let mut counters = self.scheme.counters();
        counters.extend(self.gateway.counters());
        counters.extend(self.expiry.as_ref().map(|expiry| ("expired", expiry.expired)));
        counters.extend(self.finder.iter().flat_map(Finder::counters));
        counters.push(("hop_state_full", self.no_room));
        counters
    }

    fn is_inert(&self) -> bool {
        false
    }

    fn pool_tier(&self) -> Option<poolcache_engine::scheme::PoolOptions> {
        self.scheme.pool_tier()
    }
}
