//! Eviction by lot.

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::{Arrival, NodeId, Nodes, Policy, Replacement};
use crate::memory::Snug;

pub(super) const POLICY: Policy = Policy {
    name: "random",
    summary: "Evicts any packet, each as likely as the others",
    build: |_, seed| {
        Box::new(Random { members: Snug::new(), lots: SplitMix64::seed_from_u64(seed) })
    },
};

/// A node's word is its place among the members.
struct Random {
    members: Snug<NodeId>,
    lots: SplitMix64,
}

impl Replacement for Random {
    fn insert(&mut self, nodes: &mut Nodes, id: NodeId, _: &Arrival<'_>) {
        nodes[id].word = self.members.len() as u32;
        self.members.push(id);
    }

    fn remove(&mut self, nodes: &mut Nodes, id: NodeId) {
        let place = nodes[id].word;
        self.members.swap_remove(place as usize);
        if let Some(&moved) = self.members.get(place as usize) {
            nodes[moved].word = place;
        }
    }

    fn evict(&mut self, nodes: &mut Nodes, _: Option<&Arrival<'_>>) -> NodeId {
        let id = self.members[self.lots.random_range(0..self.members.len())];
        self.remove(nodes, id);
        id
    }

    fn renumber(&mut self, nodes: &mut Nodes, _: NodeId, to: NodeId) {
        self.members[nodes[to].word as usize] = to;
    }

    fn bytes(&self) -> usize {
        self.members.bytes()
    }
}
