//! Least frequently used, counting hits since the packet was stored. Among equals, the one that
//! reached its count first leaves. Packets with one count form a group, and groups a sorted chain,
//! so every step takes constant time.

use super::list::List;
use super::{Arrival, Instant, NodeId, Nodes, Policy, Replacement};
use crate::memory::Slab;

pub(super) const POLICY: Policy = Policy {
    name: "lfu",
    summary: "Evicts the packet with the fewest hits since it was stored",
    build: |_, _| Box::new(Lfu { groups: Slab::new(Group::default()) }),
};

#[derive(Clone, Copy, Default)]
struct Group {
    uses: u64,
    members: List,
    lower: u32,
    higher: u32,
}

/// A node's word is its group. The chain is a ring through group 0, which has no uses.
struct Lfu {
    groups: Slab<Group>,
}

impl Lfu {
    /// Puts a node in the group with one more use than `lower`.
    fn enter_above(&mut self, nodes: &mut Nodes, id: NodeId, lower: u32) {
        let (uses, mut group) = (self.groups[lower].uses + 1, self.groups[lower].higher);
        if self.groups[group].uses != uses {
            let higher = group;
            group = self.groups.insert(Group { uses, members: List::default(), lower, higher });
            self.groups[lower].higher = group;
            self.groups[higher].lower = group;
        }
        nodes[id].word = group;
        self.groups[group].members.push(nodes, id);
    }

    fn close_if_empty(&mut self, group: u32) {
        let Group { members, lower, higher, .. } = self.groups[group];
        if members.oldest().is_none() {
            self.groups[lower].higher = higher;
            self.groups[higher].lower = lower;
            self.groups.remove(group);
        }
    }
}

impl Replacement for Lfu {
    fn insert(&mut self, nodes: &mut Nodes, id: NodeId, _: &Arrival<'_>) {
        self.enter_above(nodes, id, 0);
    }

    fn relinks_on_touch(&self) -> bool {
        true
    }

    fn touch(&mut self, nodes: &mut Nodes, id: NodeId, _: Instant) {
        let group = nodes[id].word;
        self.groups[group].members.remove(nodes, id);
        self.enter_above(nodes, id, group);
        self.close_if_empty(group);
    }

    fn remove(&mut self, nodes: &mut Nodes, id: NodeId) {
        let group = nodes[id].word;
        self.groups[group].members.remove(nodes, id);
        self.close_if_empty(group);
    }

    fn evict(&mut self, nodes: &mut Nodes, _: Option<&Arrival<'_>>) -> NodeId {
        let lowest = self.groups[0].higher;
        let id = self.groups[lowest].members.pop(nodes);
        self.close_if_empty(lowest);
        id
    }

    fn renumber(&mut self, nodes: &mut Nodes, _: NodeId, to: NodeId) {
        self.groups[nodes[to].word].members.renumber(nodes, to);
    }

    fn bytes(&self) -> usize {
        self.groups.bytes()
    }
}
