//! First in, first out.

use super::list::{Queue, queue_upkeep};
use super::{Arrival, NodeId, Nodes, Policy, Replacement};

pub(super) const POLICY: Policy = Policy {
    name: "fifo",
    summary: "Evicts the packet that was stored first",
    build: |_, _| Box::<Fifo>::default(),
};

#[derive(Default)]
struct Fifo(Queue);

impl Replacement for Fifo {
    queue_upkeep!(0);
}
