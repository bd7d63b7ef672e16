//! Lifetime-based cooperative caching, from its outline in the CCC paper: a router keeps Data that it
//! expects enough requests for before it expires, and adjusts what is enough to its own load.

use poolcache_engine::scheme::{Answer, Context, Delivery, Hit, Plan, Request, Scheme};
use poolcache_tables::Cached;

use super::demand::{Demand, WINDOW};
use super::lifetime::{self, LIFETIME, Lifetime};
use crate::SchemeKind;
use crate::bounds::TABLE;

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "lcc",
    "Routers cache what will be asked for often enough before it expires (from an outline)",
    |params, _| {
        let (demand, lifetime) = (Demand::new(params), Lifetime::new(params));
        Box::new(Lcc { demand, lifetime, threshold: LEAST_THRESHOLD })
    },
)
.with_params(&[LIFETIME, WINDOW, TABLE])
.shardable();

/// A copy that expects less than one request saves nothing.
const LEAST_THRESHOLD: f64 = 1.0;
/// The threshold rises by this factor when a valid copy is evicted, and falls by its tenth root
/// when Data is turned away. So a full cache admits about one packet in eleven.
const STEP: f64 = 1.05;

struct Lcc {
    demand: Demand,
    lifetime: Lifetime,
    threshold: f64,
}

impl Scheme for Lcc {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, _: &mut Plan) {
        self.demand.count(request.key.hash, context.now());
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        _: &Request<'_>,
        copy: Cached<'_>,
        hit: &mut Hit,
    ) {
        hit.state = lifetime::check(copy, context.now(), hit).to_state();
        hit.erase = !hit.serve;
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let (now, end) = (context.now(), self.lifetime.stamp(context, answer, delivery));
        let expected = self.demand.rate(answer.key.hash, now) * (end - now).as_secs_f64();
        delivery.store = expected >= self.threshold;
        if !delivery.store {
            self.threshold = (self.threshold / libm::pow(STEP, 0.1)).max(LEAST_THRESHOLD);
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
