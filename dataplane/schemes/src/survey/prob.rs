//! Prob (Laoutaris, Syntila and Stavrakakis, 2004): each router on the way back keeps a copy with a
//! fixed probability, independently of the others.

use poolcache_engine::scheme::{Answer, Context, Delivery, Scheme};

use super::shared::probability;
use crate::{Param, SchemeKind};

const P: Param = probability("p", "The probability that a router keeps a copy");

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "prob",
    "Every node on the way back keeps a copy with a fixed probability",
    |params, _| Box::new(Prob(params.get(&P))),
)
.with_params(&[P])
.shardable();

struct Prob(f64);

impl Scheme for Prob {
    fn on_data(&mut self, context: &mut Context<'_>, _: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = context.random() < self.0;
    }
}
