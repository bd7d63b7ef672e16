//! Leave a copy down (Laoutaris, Che and Stavrakakis, 2006). Data from a producer or a cache is
//! unmarked. The first node that receives it keeps a copy, and marks it so that later nodes do not.

use poolcache_engine::scheme::{Answer, Context, Delivery, Scheme};

use crate::SchemeKind;
use crate::hop_state::mark;

pub(super) const KIND: SchemeKind =
    SchemeKind::new("lcd", "Only the node below the one that answered keeps a copy", |_, _| {
        Box::new(Lcd)
    })
    .shardable();

struct Lcd;

impl Scheme for Lcd {
    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        copy_down(context, answer, delivery);
    }
}

/// Stores unmarked Data, and marks it once a node has stored it.
pub(super) fn copy_down(context: &Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
    delivery.store = answer.state.is_empty();
    // A node without a cache leaves the copy to the next one.
    if !delivery.store || context.has_cache() {
        delivery.state = mark();
    }
}
