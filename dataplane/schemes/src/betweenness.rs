//! Cache less for more (Chai, He, Psaras and Pavlou, 2012): the node with the highest betweenness
//! centrality on the path keeps the only copy.
//!
//! The Interest carries the highest centrality so far, and each node that raises that value sets a
//! bit in its note. The first such node that the Data meets has the highest centrality; in a tie it
//! is the one nearest to the consumer.

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, Miss, Scheme};

use crate::SchemeKind;
use crate::hop_state::{decode_numbers, encode_numbers, mark};

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "betweenness",
    "The node with the highest betweenness centrality on the way back keeps a copy",
    |_, _| Box::new(Betweenness),
)
.with_centrality()
.shardable();

/// Note bit: this node raised the centrality that the Interest carries.
const HIGHEST_SO_FAR: u64 = 1;

struct Betweenness;

impl Scheme for Betweenness {
    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let has_cache = context.has_cache();
        let own = if has_cache { context.node().centrality } else { f64::NEG_INFINITY };
        let below = decode_numbers(miss.request.state).map(|[bits]| f64::from_bits(bits));
        let higher_below = below.filter(|&below| below >= own);
        forward.note = if has_cache && higher_below.is_none() { HIGHEST_SO_FAR } else { 0 };
        forward.state = encode_numbers([higher_below.unwrap_or(own).to_bits()]);
    }

    fn on_data(&mut self, _: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let is_copied = !answer.state.is_empty();
        delivery.store = !is_copied && answer.noted(HIGHEST_SO_FAR);
        if is_copied || delivery.store {
            delivery.state = mark();
        }
    }
}
