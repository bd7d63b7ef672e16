//! Nodes in the order of a key, for the policies whose order is not that of arrival or use.

use crate::NodeId;
use crate::memory::Snug;
use crate::name_entry::Nodes;

/// A binary heap with the least key first. A node's word is its place, so any node can leave.
pub(super) struct Heap<K>(Snug<(K, NodeId)>);

impl<K: Copy + Ord> Heap<K> {
    pub fn new() -> Self {
        Self(Snug::new())
    }

    pub fn least(&self) -> Option<(K, NodeId)> {
        self.0.first().copied()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (K, NodeId)> {
        self.0.iter().copied()
    }

    pub fn key(&self, nodes: &Nodes, id: NodeId) -> K {
        self.0[nodes[id].word as usize].0
    }

    pub fn push(&mut self, nodes: &mut Nodes, id: NodeId, key: K) {
        self.0.push((key, id));
        self.settle(nodes, self.0.len() - 1);
    }

    pub fn set_key(&mut self, nodes: &mut Nodes, id: NodeId, key: K) {
        let place = nodes[id].word as usize;
        self.0[place].0 = key;
        self.settle(nodes, place);
    }

    pub fn remove(&mut self, nodes: &mut Nodes, id: NodeId) -> K {
        let place = nodes[id].word as usize;
        let (key, _) = self.0.swap_remove(place);
        if place < self.0.len() {
            self.settle(nodes, place);
        }
        key
    }

    pub fn renumber(&mut self, nodes: &Nodes, to: NodeId) {
        self.0[nodes[to].word as usize].1 = to;
    }

    pub fn bytes(&self) -> usize {
        self.0.bytes()
    }

    /// Moves the one item that may be out of order up or down to where it belongs.
    fn settle(&mut self, nodes: &mut Nodes, mut place: usize) {
        let item = self.0[place];
        loop {
            let parent = place.checked_sub(1).map(|before| before / 2);
            let children = 2 * place + 1..self.0.len().min(2 * place + 3);
            let next = parent.filter(|&parent| item.0 < self.0[parent].0).or_else(|| {
                let least = children.min_by_key(|&child| self.0[child].0);
                least.filter(|&child| self.0[child].0 < item.0)
            });
            let Some(next) = next else { break };
            self.0.swap(place, next);
            nodes[self.0[place].1].word = place as u32;
            place = next;
        }
        nodes[item.1].word = place as u32;
    }
}
