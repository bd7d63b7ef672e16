//! No caching: the baseline.

use poolcache_engine::scheme::{Answer, Context, Delivery, Plan, Request, Scheme};

use crate::{Placement, SchemeKind};

pub(super) const KIND: SchemeKind =
    SchemeKind::new("none", "No node caches", |_, _| Box::new(NoCaching))
        .placed(Placement::Nowhere)
        .shardable();

struct NoCaching;

impl Scheme for NoCaching {
    fn on_interest(&mut self, _: &mut Context<'_>, _: &Request<'_>, plan: &mut Plan) {
        plan.lookup = false;
    }

    fn on_data(&mut self, _: &mut Context<'_>, _: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = false;
    }
}
