//! Caching at the edge: only a consumer's first router looks up and stores for it. That router
//! marks the Interest, so that later routers do neither.

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, Miss, Plan, Request, Scheme};

use crate::hop_state::mark;
use crate::{Placement, SchemeKind};

pub(super) const KIND: SchemeKind =
    SchemeKind::new("edge", "Only a consumer's first router caches for it", |_, _| Box::new(Edge))
        .placed(Placement::Edge)
        .shardable();

/// Note bit: this is the consumer's first router.
const FIRST_HOP: u64 = 1;

struct Edge;

impl Scheme for Edge {
    fn on_interest(&mut self, _: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        plan.lookup = request.state.is_empty();
        plan.note = if plan.lookup { FIRST_HOP } else { 0 };
    }

    fn on_miss(&mut self, _: &mut Context<'_>, _: &Miss<'_>, forward: &mut Forward) {
        forward.state = mark();
    }

    fn on_data(&mut self, _: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = answer.noted(FIRST_HOP);
    }
}
