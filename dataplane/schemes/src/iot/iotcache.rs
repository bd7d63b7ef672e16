//! IoTCache, built from its outline in the CCC paper. A consumer's first router predicts each
//! name's popularity, caches the most popular names, and prefetches them when they expire.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_tables::{BoundedMap, Cached, Capacity, FaceId, NameHash};
use poolcache_wire::NameBuf;

use super::lifetime::{self, COPIES, LIFETIME, Lifetime, MIN_REFRESHED_LIFETIME};
use super::request_rates::{RequestRates, WINDOW};
use super::timer_map::TimerMap;
use crate::bounds::TABLE;
use crate::hop_state::mark;
use crate::{Placement, SchemeKind};

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "iotcache",
    "Edge routers keep and prefetch the names that they predict to be popular (from an outline)",
    |params, _| {
        Box::new(IotCache {
            rates: RequestRates::new(params),
            lifetime: Lifetime::new(params),
            cached: BoundedMap::new(params.count(&COPIES)),
            expiries: TimerMap::new(params.count(&COPIES)),
            prefetches: 0,
            displaced: 0,
        })
    },
)
.with_params(&[LIFETIME, WINDOW, TABLE, COPIES])
.placed(Placement::Edge);

/// Note bit: this is the consumer's first router.
const FIRST_HOP: u64 = 1;
/// How many cached names a new one is compared with. Successive comparisons rotate through the
/// cache.
const EVICTION_SAMPLES: usize = 16;

struct IotCache {
    rates: RequestRates,
    lifetime: Lifetime,
    cached: BoundedMap<NameBuf>,
    /// When each copy expires. The value is the lifetime, in seconds, that the copy had on arrival.
    expiries: TimerMap<f64>,
    prefetches: u64,
    displaced: u64,
}

impl IotCache {
    fn forget(&mut self, name: NameHash) -> Option<NameBuf> {
        self.expiries.remove(name.0);
        self.cached.remove(name.0)
    }

    /// Returns whether the name may be stored. In a full cache, that takes evicting a less popular
    /// name.
    fn make_room(&mut self, context: &mut Context<'_>, name: NameHash) -> bool {
        let is_full =
            matches!(context.capacity(), Capacity::Packets(n) if self.cached.len() as u64 >= n);
        if !is_full || self.cached.get(name.0).is_some() {
            return true;
        }
        let now = context.now();
        let mut least_popular = (self.rates.rate(name, now), name);
        for _ in 0..EVICTION_SAMPLES.min(self.cached.len()) {
            let Some((candidate, copy)) = self.cached.pop_oldest() else { break };
            self.cached.insert(candidate, copy);
            let rate = self.rates.rate(NameHash(candidate), now);
            if rate < least_popular.0 {
                least_popular = (rate, NameHash(candidate));
            }
        }
        let Some(victim) = self.forget(least_popular.1) else { return false };
        context.erase(victim.as_name());
        self.displaced += 1;
        true
    }
}

impl Scheme for IotCache {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let is_first = request.state.is_empty();
        plan.lookup = is_first && request.face != FaceId::SCHEME;
        plan.note = if is_first { FIRST_HOP } else { 0 };
        if plan.lookup {
            self.rates.count(request.key.hash, context.now());
        }
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        _: &Request<'_>,
        copy: Cached<'_>,
        hit: &mut Hit,
    ) {
        lifetime::serve_if_fresh(copy, context.now(), hit);
    }

    fn on_miss(&mut self, _: &mut Context<'_>, _: &Miss<'_>, forward: &mut Forward) {
        forward.state = mark();
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let (now, key) = (context.now(), answer.key);
        let end = self.lifetime.stamp(context, answer, delivery);
        delivery.store = false;
        if answer.noted(FIRST_HOP)
            && !answer.no_cache
            && now < end
            && self.make_room(context, key.hash)
        {
            // `store` runs after the victim's `erase`, so the replacement policy has nothing to
            // evict.
            context.store(answer.data.as_bytes(), delivery.stamp);
            self.cached.insert(key.hash.0, key.name.to_buf());
            self.expiries.set(context, key.hash.0, end, (end - now).as_secs_f64());
        }
    }

    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {
        self.forget(context.key(copy.data().name()).hash);
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        for (hash, lifetime_s) in self.expiries.take_due(context) {
            let Some(name) = self.cached.remove(hash) else { continue };
            context.erase(name.as_name());
            let expected = self.rates.rate(NameHash(hash), context.now()) * lifetime_s;
            if expected >= 1.0 && lifetime_s >= MIN_REFRESHED_LIFETIME.as_secs_f64() {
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
