//! Wraps a scheme in the freshness and mobility layers. The wrapped scheme does not notice them: it
//! keeps its own hop state, notes, messages and timer.

use poolcache_engine::scheme::{
    Action, Answer, Context, Delivery, Forward, Hit, HopState, Miss, Plan, Request, Scheme,
};
use poolcache_node::NodeInfo;
use poolcache_node::sensors::Freshness;
use poolcache_tables::{Cached, FaceId, Instant, Policy};
use poolcache_wire::{Data, NackReason, Packet};

use super::codec::{Remaining, frame};
use super::freshness::FreshnessLayer;
use super::gateway::Gateway;
use super::mobility::{Arrival, MobilityLayer};
use super::trailer::Trailer;
use crate::peers;

/// Wraps `scheme` in the layers that `node.iot` configures. Without any, returns `scheme`
/// unchanged.
pub fn layered(scheme: Box<dyn Scheme>, node: &NodeInfo) -> Box<dyn Scheme> {
    let (freshness, mobility) = (FreshnessLayer::new(node.iot.freshness), MobilityLayer::new(node));
    if freshness.is_none() && mobility.is_none() {
        return scheme;
    }
    let gateway = Gateway::new(&node.iot);
    Box::new(Layers {
        scheme,
        scheme_wakes_at: Instant::ZERO,
        gateway,
        freshness,
        mobility,
        hop_state_full: 0,
    })
}

struct Layers {
    scheme: Box<dyn Scheme>,
    scheme_wakes_at: Instant,
    gateway: Gateway,
    freshness: Option<FreshnessLayer>,
    mobility: Option<MobilityLayer>,
    /// Counts the packets that left without a trailer, because the scheme had filled the hop state.
    hop_state_full: u64,
}

/// What the layers find out about Data before the scheme sees it.
#[derive(Default)]
struct DataInfo {
    /// `None` if the freshness layer does not apply.
    expires: Option<Instant>,
    /// The trailer to send downstream with the Data.
    onward: Trailer,
    is_from_sensor: bool,
}

fn without_trailer<'a>(request: &Request<'a>) -> Request<'a> {
    let mut inner = *request;
    inner.state = Trailer::split(request.state).0;
    inner
}

impl Layers {
    /// Calls the wrapped scheme. Any Data that it stores, sends or injects keeps its expiry time.
    fn call_scheme<R>(
        &mut self,
        context: &mut Context<'_>,
        call: impl FnOnce(&mut dyn Scheme, &mut Context<'_>) -> R,
    ) -> R {
        let Self { scheme, scheme_wakes_at, .. } = self;
        let (result, actions) = context.nested(scheme_wakes_at, |c| call(scheme.as_mut(), c));
        for mut action in actions {
            self.preserve_expiry(context, &mut action);
            context.push(action);
        }
        result
    }

    fn preserve_expiry(&mut self, context: &Context<'_>, action: &mut Action) {
        let Some(freshness) = &self.freshness else { return };
        let covered = |data: &Data<'_>| context.node().iot.covers(data.name());
        let end = |packet: &[u8]| {
            Data::parse(packet)
                .ok()
                .filter(covered)
                .map(|data| freshness.known_expiry(context, &data))
        };
        let trailer = |end| Trailer {
            remaining: Some(Remaining::until(end, context.now())),
            ..Trailer::default()
        };
        match action {
            Action::Store(packet, stamp) => {
                // A packet that did not arrive just now is a copy of a cached one, whose stamp
                // already has the right time.
                let end = freshness.expiry_if_just_seen(packet, context.now());
                stamp.fresh_until = end.unwrap_or(stamp.fresh_until);
            }
            Action::Send(_, state, packet) => {
                self.hop_state_full +=
                    u64::from(end(packet).is_some_and(|e| !trailer(e).append(state)));
            }
            Action::Inject(bytes, _) => {
                if let Ok((header, Packet::Data(data))) = Packet::parse(bytes)
                    && let Some(end) = end(data.as_bytes())
                    && let Ok(mut state) = HopState::try_from(header.scheme_state)
                {
                    self.hop_state_full += u64::from(!trailer(end).append(&mut state));
                    *bytes = frame(data.as_bytes(), &state);
                }
            }
            _ => {}
        }
    }

    fn append(&mut self, trailer: Trailer, state: &mut HopState) {
        self.hop_state_full += u64::from(!trailer.append(state));
    }

    fn inspect_data(
        &mut self,
        context: &mut Context<'_>,
        answer: &Answer<'_>,
        received: Trailer,
    ) -> DataInfo {
        let (name, now, node) = (answer.key.name, context.now(), context.node());
        if !node.iot.covers(name) {
            return DataInfo::default();
        }
        let is_from_sensor = self.gateway.on_data(context, answer);
        let is_trusted = peers::is_trusted(context, answer.face);
        if answer.waiting.is_empty() && !is_from_sensor && !is_trusted {
            return DataInfo::default();
        }
        let is_superseded = |copy: Cached<'_>| copy.data().content() != answer.data.content();
        if is_from_sensor
            && answer.waiting.is_empty()
            && node.iot.freshness == Freshness::Event
            && context.cached(name).is_some_and(is_superseded)
        {
            context.erase(name);
        }
        let expires = (self.freshness.as_mut()).map(|freshness| {
            freshness.on_data(context, &self.gateway, answer.data, received.remaining)
        });
        let remaining = expires.map(|end| Remaining::until(end, now));
        let mut onward = Trailer { remaining, ..Trailer::default() };
        if let Some(mobility) = &mut self.mobility {
            let sensor_until = is_from_sensor
                .then(|| expires.unwrap_or_else(|| self.gateway.expiry(context, answer.data)));
            let arrival =
                Arrival { answer, origin: received.origin.filter(|_| is_trusted), sensor_until };
            onward.origin = mobility.on_data(context, &arrival);
        }
        DataInfo { expires, onward, is_from_sensor }
    }
}

// Every hook must be forwarded: one that is left out would never reach the wrapped scheme.
#[warn(clippy::missing_trait_methods)]
impl Scheme for Layers {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        if self.mobility.as_mut().is_some_and(|mobility| mobility.is_duplicate(context, request)) {
            plan.consume = true;
            return;
        }
        self.call_scheme(context, |scheme, context| {
            scheme.on_interest(context, &without_trailer(request), plan)
        });
        if self.mobility.is_some() {
            MobilityLayer::on_interest(context, request, plan);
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
        if let Some(freshness) = self.freshness.as_mut().filter(|_| is_covered) {
            if freshness.rejects_copy(copy, now) {
                (hit.serve, hit.erase) = (false, true);
                // Report the expired copy as an eviction, so that the scheme's tables stay right.
                if self.scheme.watches_evictions() {
                    self.call_scheme(context, |scheme, context| scheme.on_evict(context, copy));
                }
                return;
            }
            trailer.remaining = Some(Remaining::until(copy.stamp.fresh_until, now));
        }
        self.call_scheme(context, |scheme, context| {
            scheme.on_hit(context, &without_trailer(request), copy, hit)
        });
        if let Some(mobility) = self.mobility.as_mut().filter(|_| is_covered && hit.serve) {
            trailer.origin = mobility.on_hit(context, request.face, data.name());
        }
        self.append(trailer, &mut hit.state);
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let mut inner = *miss;
        inner.request = without_trailer(&miss.request);
        self.call_scheme(context, |scheme, context| scheme.on_miss(context, &inner, forward));
        let is_search = self.mobility.as_mut().is_some_and(|m| m.on_miss(context, miss, forward));
        self.append(Trailer { is_search, ..Trailer::default() }, &mut forward.state);
    }

    fn on_nack(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        by: FaceId,
        reason: NackReason,
    ) -> bool {
        self.call_scheme(context, |scheme, context| {
            scheme.on_nack(context, &without_trailer(request), by, reason)
        })
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let (state, received) = Trailer::split(answer.state);
        let DataInfo { expires, onward, .. } = self.inspect_data(context, answer, received);
        delivery.stamp.fresh_until = expires.unwrap_or(delivery.stamp.fresh_until);
        let mut inner = *answer;
        inner.state = state;
        self.call_scheme(context, |scheme, context| scheme.on_data(context, &inner, delivery));
        if let (Some(freshness), Some(end)) = (&self.freshness, expires) {
            delivery.stamp.fresh_until = end;
            delivery.store &= !freshness.is_expired(end, context.now());
        }
        delivery.turn_back |= self.mobility.is_some() && context.node().is_peer(answer.face);
        self.append(onward, &mut delivery.state);
    }

    fn on_unsolicited(&mut self, context: &mut Context<'_>, answer: &Answer<'_>) -> bool {
        let (state, received) = Trailer::split(answer.state);
        let DataInfo { is_from_sensor, .. } = self.inspect_data(context, answer, received);
        let mut inner = *answer;
        inner.state = state;
        self.call_scheme(context, |scheme, context| scheme.on_unsolicited(context, &inner))
            || is_from_sensor
    }

    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {
        if let Some(freshness) = &mut self.freshness {
            freshness.remember(context, &copy.data(), copy.stamp.fresh_until);
        }
        self.call_scheme(context, |scheme, context| scheme.on_evict(context, copy));
    }

    fn on_message(&mut self, context: &mut Context<'_>, from: FaceId, payload: &[u8]) {
        let Self { mobility, gateway, .. } = self;
        if !mobility.as_mut().is_some_and(|m| m.on_message(context, gateway, from, payload)) {
            self.call_scheme(context, |scheme, context| scheme.on_message(context, from, payload));
        }
    }

    fn on_mail(&mut self, context: &mut Context<'_>, from: &str, payload: &[u8]) {
        self.call_scheme(context, |scheme, context| scheme.on_mail(context, from, payload));
    }

    fn on_reply(&mut self, context: &mut Context<'_>, reply: &Packet<'_>, state: &[u8]) {
        let (state, _) = Trailer::split(state);
        self.call_scheme(context, |scheme, context| scheme.on_reply(context, reply, state));
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.gateway.on_timer(context);
        if let Some(mobility) = &mut self.mobility {
            mobility.on_timer(context, &mut self.gateway);
        }
        if self.scheme_wakes_at <= context.now() {
            self.scheme_wakes_at = Instant::NEVER;
            self.call_scheme(context, |scheme, context| scheme.on_timer(context));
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
        counters.extend(self.freshness.as_ref().map(|freshness| ("expired", freshness.expired)));
        counters.extend(self.mobility.iter().flat_map(MobilityLayer::counters));
        counters.push(("hop_state_full", self.hop_state_full));
        counters
    }

    fn is_inert(&self) -> bool {
        false
    }

    fn pool_tier(&self) -> Option<poolcache_engine::scheme::PoolOptions> {
        self.scheme.pool_tier()
    }
}
