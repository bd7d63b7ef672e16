//! A counting allocator shows that packets allocate nothing once the tables have their size.

use poolcache_dataplane::{Capacity, EngineConfig, FaceId, Frame, Output, Policy};
use poolcache_heap::allocations;
use poolcache_wire::LinkHeader;

use crate::rig::*;

struct Nowhere;

impl Output for Nowhere {
    fn send(&mut self, _: FaceId, _: &LinkHeader<'_>, _: &[u8], _: FaceId) {}
}

/// Misses, aggregated Interests with tokens, prefixes, hop limits, Data, hits and evictions.
fn traffic() -> Sent {
    let token = LinkHeader { pit_token: b"token", ..LinkHeader::default() };
    let object = |n: u32| {
        let (uri, longer) = (format!("/object/{n:04}"), format!("/object/{n:04}/v=1"));
        let ask = |nonce| {
            interest_with(&uri, nonce, |interest| interest.can_be_prefix(true).hop_limit(9))
        };
        [
            (A, ask(1)),
            (B, under(token, &ask(2))),
            (UP, data(&longer)),
            (A, ask(3)),
            (B, interest(&longer, 4)),
        ]
    };
    (0..3000).flat_map(object).collect()
}

#[test]
fn packets_allocate_nothing_in_steady_state() {
    let traffic = traffic();
    for (&policy, workers) in Policy::ALL.iter().flat_map(|policy| [(policy, 1), (policy, 2)]) {
        let mut node = Node::of(workers, &EngineConfig::new(Capacity::Packets(500), policy));
        let mut pass = || {
            let before = allocations();
            for (face, packet) in &traffic {
                node.workers[0].receive(&[Frame::new(*face, node.now, packet)], &mut Nowhere);
                while !node.workers[0].is_settled() {
                    node.workers
                        .iter_mut()
                        .for_each(|worker| _ = worker.poll(node.now, &mut Nowhere));
                }
            }
            allocations() - before
        };
        assert!(pass() + pass() > 0, "the allocator does not count");
        assert!((0..10).any(|_| pass() == 0), "{policy} with {workers} workers keeps allocating");
        let counters = node.counters();
        assert!(
            counters.hits.min(counters.aggregated).min(counters.evictions) > 3000,
            "{counters:?}"
        );
    }
}
