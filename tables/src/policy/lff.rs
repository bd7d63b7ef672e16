//! Least fresh first (Meddeb, 2017). Among packets that go stale together, the oldest leaves.

use super::heap::Heap;
use super::{Arrival, Instant, NodeId, Nodes, Policy, Replacement};

pub(super) const POLICY: Policy = Policy {
    name: "lff",
    summary: "Evicts the packet whose freshness ends first",
    build: |_, _| Box::new(Lff { order: Heap::new(), arrivals: 0 }),
};

struct Lff {
    order: Heap<(Instant, u64)>,
    arrivals: u64,
}

impl Replacement for Lff {
    fn insert(&mut self, nodes: &mut Nodes, id: NodeId, arrival: &Arrival<'_>) {
        self.arrivals += 1;
        self.order.push(nodes, id, (arrival.stamp.fresh_until, self.arrivals));
    }

    fn refresh(&mut self, nodes: &mut Nodes, id: NodeId, arrival: &Arrival<'_>) {
        self.remove(nodes, id);
        self.insert(nodes, id, arrival);
    }

    fn remove(&mut self, nodes: &mut Nodes, id: NodeId) {
        self.order.remove(nodes, id);
    }

    fn evict(&mut self, nodes: &mut Nodes, _: Option<&Arrival<'_>>) -> NodeId {
        let (_, id) = self.order.least().expect("the store has a packet");
        self.remove(nodes, id);
        id
    }

    fn renumber(&mut self, nodes: &mut Nodes, _: NodeId, to: NodeId) {
        self.order.renumber(nodes, to);
    }

    fn bytes(&self) -> usize {
        self.order.bytes()
    }
}
