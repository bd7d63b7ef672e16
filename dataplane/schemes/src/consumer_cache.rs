//! Consumer-cache (Meddeb, 2017): every router that has a consumer caches whatever passes through
//! it.
//!
//! A router has a consumer if its configuration lists one, or once an Interest arrives without hop
//! state, since routers mark the Interests that they forward.

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, Miss, Plan, Request, Scheme};
use poolcache_node::Role;

use crate::hop_state::mark;
use crate::{Placement, SchemeKind};

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "consumer-cache",
    "Every router that has a consumer caches what passes through it",
    |_, node| Box::new(ConsumerCache { has_consumer: node.faces(Role::Consumer).next().is_some() }),
)
.placed(Placement::Edge)
.shardable();

struct ConsumerCache {
    has_consumer: bool,
}

impl Scheme for ConsumerCache {
    fn on_interest(&mut self, _: &mut Context<'_>, request: &Request<'_>, _: &mut Plan) {
        self.has_consumer |= request.state.is_empty();
    }

    fn on_miss(&mut self, _: &mut Context<'_>, _: &Miss<'_>, forward: &mut Forward) {
        forward.state = mark();
    }

    fn on_data(&mut self, _: &mut Context<'_>, _: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = self.has_consumer;
    }
}
