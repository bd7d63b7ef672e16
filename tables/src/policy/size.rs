//! Largest first, and the oldest among equals.

use super::list::List;
use super::{Arrival, NodeId, Nodes, Policy, Replacement};

pub(super) const POLICY: Policy = Policy {
    name: "size",
    summary: "Evicts the largest packet",
    build: |_, _| Box::<Size>::default(),
};

#[derive(Default)]
struct Size {
    /// One for each length.
    lists: Vec<List>,
    /// A bit for each list that is not empty. The last word is never 0.
    occupied: Vec<u64>,
}

impl Replacement for Size {
    fn insert(&mut self, nodes: &mut Nodes, id: NodeId, arrival: &Arrival<'_>) {
        let len = arrival.len;
        self.lists.resize(self.lists.len().max(len + 1), List::default());
        self.occupied.resize(self.occupied.len().max(len / 64 + 1), 0);
        self.lists[len].push(nodes, id);
        self.occupied[len / 64] |= 1 << (len % 64);
    }

    fn remove(&mut self, nodes: &mut Nodes, id: NodeId) {
        let len = usize::from(nodes[id].len);
        self.lists[len].remove(nodes, id);
        if self.lists[len].oldest().is_none() {
            self.occupied[len / 64] &= !(1 << (len % 64));
            while self.occupied.pop_if(|word| *word == 0).is_some() {}
        }
    }

    fn evict(&mut self, nodes: &mut Nodes, _: Option<&Arrival<'_>>) -> NodeId {
        let last = self.occupied.len() - 1;
        let longest = last * 64 + self.occupied[last].ilog2() as usize;
        let id = self.lists[longest].oldest().expect("an occupied list has a node");
        self.remove(nodes, id);
        id
    }

    fn renumber(&mut self, nodes: &mut Nodes, _: NodeId, to: NodeId) {
        self.lists[usize::from(nodes[to].len)].renumber(nodes, to);
    }

    fn bytes(&self) -> usize {
        self.lists.capacity() * size_of::<List>() + self.occupied.capacity() * 8
    }
}
