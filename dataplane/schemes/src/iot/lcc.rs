//! Lifetime-based cooperative caching, built from its outline in the CCC paper. A router caches
//! Data if the number of requests that it expects before the Data expires reaches a threshold. The
//! threshold adapts to the pressure on the router's cache.

use poolcache_engine::scheme::{Answer, Context, Delivery, Hit, Plan, Request, Scheme};
use poolcache_tables::Cached;

use super::lifetime::{self, LIFETIME, Lifetime};
use super::request_rates::{RequestRates, WINDOW};
use crate::SchemeKind;
use crate::bounds::TABLE;

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "lcc",
    "Routers cache what will be asked for often enough before it expires (from an outline)",
    |params, _| {
        let (rates, lifetime) = (RequestRates::new(params), Lifetime::new(params));
        Box::new(Lcc { rates, lifetime, threshold: MIN_THRESHOLD })
    },
)
.with_params(&[LIFETIME, WINDOW, TABLE])
.shardable();

/// A copy with less than one expected request saves nothing.
const MIN_THRESHOLD: f64 = 1.0;
/// The threshold rises by this factor when an unexpired copy is evicted, and falls by its tenth
/// root when Data is not admitted. So a full cache admits about one packet in eleven.
const STEP: f64 = 1.05;

struct Lcc {
    rates: RequestRates,
    lifetime: Lifetime,
    threshold: f64,
}

impl Scheme for Lcc {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, _: &mut Plan) {
        self.rates.count(request.key.hash, context.now());
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        _: &Request<'_>,
        copy: Cached<'_>,
        hit: &mut Hit,
    ) {
        hit.state = lifetime::serve_if_fresh(copy, context.now(), hit).to_state();
        hit.erase = !hit.serve;
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let (now, end) = (context.now(), self.lifetime.stamp(context, answer, delivery));
        let expected = self.rates.rate(answer.key.hash, now) * (end - now).as_secs_f64();
        delivery.store = expected >= self.threshold;
        if !delivery.store {
            self.threshold = (self.threshold / libm::pow(STEP, 0.1)).max(MIN_THRESHOLD);
        }
    }

    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {
        if context.now() < copy.stamp.fresh_until {
            self.threshold *= STEP;
        }
    }

    fn watches_evictions(&self) -> bool {
        true
    }
}
