//! Least recently used.

use super::list::{Queue, queue_upkeep};
use super::{Arrival, Instant, NodeId, Nodes, Policy, Replacement};

pub(super) const POLICY: Policy = Policy {
    name: "lru",
    summary: "Evicts the packet that was used least recently",
    build: |_, _| Box::<Lru>::default(),
};

#[derive(Default)]
struct Lru(Queue);

impl Replacement for Lru {
    queue_upkeep!(0);

    fn relinks_on_touch(&self) -> bool {
        true
    }

    fn touch(&mut self, nodes: &mut Nodes, id: NodeId, _: Instant) {
        self.0.renew(nodes, id);
    }
}
