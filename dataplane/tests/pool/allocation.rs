//! A counting allocator shows that a pool allocates nothing once its tables have their size.

use crate::network::{Network, Reply, Setup, UPSTREAM_MS};
use crate::packets::{HOUR_MS, data, prefix};

/// Misses, requests that share a wait, held lookups, stores, hits, prefixes, copies and evictions.
fn traffic(network: &mut Network) {
    for number in 0..300 {
        let (uri, other) = (format!("/a/{number:04}"), format!("/b/{number:04}"));
        for member in [0, 0, 1] {
            network.ask(member, &uri);
        }
        network.ask_with(2, &other, prefix);
        network.finish();
        network.fetch_with(1, &other, prefix);
        (0..8).for_each(|_| _ = network.fetch(2, &uri));
    }
}

#[test]
fn a_pool_allocates_nothing_in_steady_state() {
    for setup in Setup::both() {
        let mut network = Network::new(Setup { packets: 40, mtu: 150, ..setup });
        network.upstream = Box::new(|_, _, interest| {
            let suffix = if interest.can_be_prefix() { "/seq=1" } else { "" };
            (Reply::Data(data(&format!("{}{suffix}", interest.name()), HOUR_MS)), UPSTREAM_MS)
        });
        let mut pass = || {
            traffic(&mut network);
            network.nodes.iter_mut().map(|node| std::mem::take(&mut node.allocations)).sum::<u64>()
        };
        assert!(pass() > 0, "the allocator does not count");
        assert!((0..10).any(|_| pass() == 0), "{} workers keep allocating", setup.workers);
        for key in ["pool_hits", "pool_aggregated", "near_hits", "stores_received"] {
            assert!(network.count(key) > 100, "{key}");
        }
    }
}
