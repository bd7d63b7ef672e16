//! IoTCache, from its outline in the CCC paper: a consumer's first router predicts each name's
//! popularity, keeps the most popular, and fetches those anew as they expire.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_tables::{BoundedMap, Cached, Capacity, FaceId, NameHash};
use poolcache_wire::NameBuf;

use super::agenda::Agenda;
use super::demand::{Demand, WINDOW};
use super::lifetime::{self, COPIES, LIFETIME, Lifetime, SHORTEST_REFRESHED};
use crate::bounds::TABLE;
use crate::hop_state::mark;
use crate::{Placement, SchemeKind};

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "iotcache",
    "Edge routers keep and prefetch the names that they predict to be popular (from an outline)",
    |params, _| {
        Box::new(IotCache {
            demand: Demand::new(params),
            lifetime: Lifetime::new(params),
            held: BoundedMap::new(params.count(&COPIES)),
            expiries: Agenda::new(params.count(&COPIES)),
            prefetches: 0,
            displaced: 0,
        })
    },
)
.with_params(&[LIFETIME, WINDOW, TABLE, COPIES])
.placed(Placement::Edge);

const FIRST: u64 = 1;
/// How many copies, in turn, a newcomer is compared with.
const RIVALS: usize = 16;

struct IotCache {
    demand: Demand,
    lifetime: Lifetime,
    held: BoundedMap<NameBuf>,
    /// With the seconds that the copy had when it came.
    expiries: Agenda<f64>,
    prefetches: u64,
    displaced: u64,
}

impl IotCache {
    fn release(&mut self, name: NameHash) -> Option<NameBuf> {
        self.expiries.remove(name.0);
        self.held.remove(name.0)
    }

    /// Whether the name has a place, or has taken that of a less popular one.
    fn make_room(&mut self, context: &mut Context<'_>, name: NameHash) -> bool {
        let is_full =
            matches!(context.capacity(), Capacity::Packets(n) if self.held.len() as u64 >= n);
        if !is_full || self.held.get(name.0).is_some() {
            return true;
        }
        let now = context.now();
        let mut weakest = (self.demand.rate(name, now), name);
        for _ in 0..RIVALS.min(self.held.len()) {
            let Some((rival, copy)) = self.held.pop_oldest() else { break };
            self.held.insert(rival, copy);
            let rate = self.demand.rate(NameHash(rival), now);
            if rate < weakest.0 {
                weakest = (rate, NameHash(rival));
            }
        }
        let Some(loser) = self.release(weakest.1) else { return false };
        context.erase(loser.as_name());
        self.displaced += 1;
        true
    }
}

impl Scheme for IotCache {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let is_first = request.state.is_empty();
        plan.lookup = is_first && request.face != FaceId::SCHEME;
        plan.note = if is_first { FIRST } else { 0 };
        if plan.lookup {
            self.demand.count(request.key.hash, context.now());
        }
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        _: &Request<'_>,
        copy: Cached<'_>,
        hit: &mut Hit,
    ) {
        lifetime::check(copy, context.now(), hit);
    }

    fn on_miss(&mut self, _: &mut Context<'_>, _: &Miss<'_>, forward: &mut Forward) {
        forward.state = mark();
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let (now, key) = (context.now(), answer.key);
        let end = self.lifetime.stamp(context, answer, delivery);
        delivery.store = false;
        if answer.noted(FIRST) && !answer.no_cache && now < end && self.make_room(context, key.hash)
        {
            // This comes after the loser has gone, so the policy has nothing to evict.
            context.store(answer.data.as_bytes(), delivery.stamp);
            self.held.insert(key.hash.0, key.name.to_buf());
            self.expiries.set(context, key.hash.0, end, (end - now).as_secs_f64());
        }
    }

    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {
        self.release(context.key(copy.data().name()).hash);
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        for (hash, lasted) in self.expiries.take_due(context) {
            let Some(name) = self.held.remove(hash) else { continue };
            context.erase(name.as_name());
            let expected = self.demand.rate(NameHash(hash), context.now()) * lasted;
            if expected >= 1.0 && lasted >= SHORTEST_REFRESHED.as_secs_f64() {
                lifetime::refresh(context, name.as_name(), &[]);
                self.prefetches += 1;
            }
        }
    }

    fn watches_evictions(&self) -> bool {
        true
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("prefetches", self.prefetches), ("displaced", self.displaced)]
    }
}
