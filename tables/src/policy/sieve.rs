//! SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, 2024): a hand moves from old to new, sparing each
//! packet that was used since it last passed. A hit only sets a mark, and each step of the hand
//! clears one, so an eviction takes constant time on average.

use super::list::Queue;
use super::{Arrival, Instant, NodeId, Nodes, Policy, Replacement};

pub(super) const POLICY: Policy = Policy {
    name: "sieve",
    summary: "Evicts the next packet that went unused since a moving hand last passed it",
    build: |_, _| Box::<Sieve>::default(),
};

#[derive(Default)]
struct Sieve {
    queue: Queue,
    hand: NodeId,
}

impl Replacement for Sieve {
    fn insert(&mut self, nodes: &mut Nodes, id: NodeId, _: &Arrival<'_>) {
        nodes[id].marks = 0;
        self.queue.push(nodes, id);
    }

    fn touch(&mut self, nodes: &mut Nodes, id: NodeId, _: Instant) {
        nodes[id].marks = 1;
    }

    fn remove(&mut self, nodes: &mut Nodes, id: NodeId) {
        if self.hand == id {
            self.hand = nodes[id].newer;
        }
        self.queue.list.remove(nodes, id);
    }

    fn evict(&mut self, nodes: &mut Nodes, _: Option<&Arrival<'_>>) -> NodeId {
        loop {
            let id = self.hand.get().or(self.queue.list.oldest()).expect("the store has a packet");
            self.hand = nodes[id].newer;
            if std::mem::take(&mut nodes[id].marks) == 0 {
                self.queue.list.remove(nodes, id);
                return id;
            }
            nodes.prefetch(nodes[id].ahead);
        }
    }

    fn renumber(&mut self, nodes: &mut Nodes, from: NodeId, to: NodeId) {
        if self.hand == from {
            self.hand = to;
        }
        self.queue.list.renumber(nodes, to);
    }
}
