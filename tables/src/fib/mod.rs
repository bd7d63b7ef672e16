//! The forwarding information base: a trie of name components that workers read without locks
//! while the control plane changes single routes.
//!
//! The trie's edges are one hash table, keyed by parent and component. That makes a step cost the
//! same at a node with a million children as at one with two, and lets a burst's lookups advance
//! together, a level at a time, with their cache misses overlapping.

mod lookup;
mod trie;
mod writer;

use std::sync::Arc;

pub use lookup::FibView;
use poolcache_wire::NameBuf;
pub use writer::FibWriter;

use crate::FaceId;

/// A way upstream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop {
    /// The face to send on.
    pub face: FaceId,
    /// Lower is better.
    pub cost: u32,
}

/// How Interests choose among next hops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// The cheapest next hop; a retransmission tries another.
    #[default]
    BestRoute,
    /// Every next hop.
    Multicast,
}

/// What the FIB says about a name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Route<'a> {
    /// The next hops of its longest prefix that has any, cheapest first.
    pub hops: &'a [NextHop],
    /// The strategy of its longest prefix that has one.
    pub strategy: Strategy,
}

/// What is set for one prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FibEntry {
    /// The prefix.
    pub prefix: NameBuf,
    /// Its own next hops, cheapest first; none if only a strategy is set.
    pub hops: Vec<NextHop>,
    /// Its own strategy.
    pub strategy: Option<Strategy>,
}

/// A reader's handle on a FIB, from [`FibWriter::fib`].
#[derive(Clone)]
pub struct Fib(Arc<trie::Trie>);

impl Fib {
    /// Starts reading. A view sees later changes too, but delays freeing what they replace, so keep
    /// it for a burst and no longer.
    #[inline]
    pub fn view(&self) -> FibView<'_> {
        FibView::new(&self.0)
    }
}

#[cfg(all(test, loom))]
mod model {
    use super::*;

    /// The edges are rebuilt, a node is added and another removed, all under the reader.
    #[test]
    fn a_reader_always_finds_a_route_while_a_short_one_replaces_a_long_one() {
        let mut model = loom::model::Builder::new();
        (model.preemption_bound, model.max_branches) = (Some(2), 100_000);
        model.check(|| {
            let [short, long] = ["/a", "/a/b"].map(|uri| uri.parse::<NameBuf>().unwrap());
            let hop = |number| [NextHop { face: FaceId::remote(number), cost: 0 }];
            let mut writer = FibWriter::new();
            writer.set_route(long.as_name(), &hop(1));
            let (fib, name) = (writer.fib(), long.clone());
            let reader = loom::thread::spawn(move || {
                let view = fib.view();
                let hops = view.route(name.as_name()).hops;
                assert!(hops == hop(1) || hops == hop(2), "{hops:?}");
            });
            writer.set_route(short.as_name(), &hop(2));
            writer.set_route(long.as_name(), &[]);
            reader.join().unwrap();
        });
    }
}
