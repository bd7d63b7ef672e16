//! The forwarding information base: a trie of name components that workers read without locks
//! while the control plane changes single routes.
//!
//! The trie's edges are one hash table, keyed by parent and component. That makes a step cost the
//! same at a node with a million children as at one with two, and lets a burst's lookups advance
//! together, a level at a time, with their cache misses overlapping.

mod lookup;
mod route;
mod trie;
mod writer;

pub use lookup::{Fib, FibView};
pub use route::{FibEntry, NextHop, Route, Strategy};
pub use writer::FibWriter;

#[cfg(all(test, loom))]
mod model {
    use poolcache_wire::NameBuf;

    use super::*;
    use crate::FaceId;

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
