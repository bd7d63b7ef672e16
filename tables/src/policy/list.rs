//! A queue threaded through the nodes, which most policies are made of.

use crate::NodeId;
use crate::name_entry::Nodes;

/// Nodes from the newest to the oldest.
#[derive(Clone, Copy, Default)]
pub(super) struct List {
    newest: NodeId,
    oldest: NodeId,
}

impl List {
    #[inline(always)]
    pub fn oldest(&self) -> Option<NodeId> {
        self.oldest.get()
    }

    #[inline(always)]
    pub fn push(&mut self, nodes: &mut Nodes, id: NodeId) {
        self.link(nodes, id, NodeId::NONE, self.newest);
    }

    #[inline(always)]
    fn link(&mut self, nodes: &mut Nodes, id: NodeId, newer: NodeId, older: NodeId) {
        let node = &mut nodes[id];
        (node.newer, node.older) = (newer, older);
        *(if newer == NodeId::NONE { &mut self.newest } else { &mut nodes[newer].older }) = id;
        *(if older == NodeId::NONE { &mut self.oldest } else { &mut nodes[older].newer }) = id;
    }

    #[inline(always)]
    pub fn remove(&mut self, nodes: &mut Nodes, id: NodeId) {
        let (newer, older) = (nodes[id].newer, nodes[id].older);
        *(if newer == NodeId::NONE { &mut self.newest } else { &mut nodes[newer].older }) = older;
        *(if older == NodeId::NONE { &mut self.oldest } else { &mut nodes[older].newer }) = newer;
    }

    /// Removes the oldest node. There must be one.
    #[inline(always)]
    pub fn pop(&mut self, nodes: &mut Nodes) -> NodeId {
        let id = self.oldest().expect("the list has a node");
        self.remove(nodes, id);
        id
    }

    /// Points the neighbours of a node at its new number.
    pub fn renumber(&mut self, nodes: &mut Nodes, to: NodeId) {
        self.link(nodes, to, nodes[to].newer, nodes[to].older);
    }
}

/// A [`List`] in which each node knows the one pushed 16 steps after it.
///
/// Following the links from the oldest end is a chain of cache misses, each waiting for the last.
/// With this hint the store prefetches victims well ahead instead.
#[derive(Default)]
pub(super) struct Queue {
    pub list: List,
    recent: [NodeId; 16],
    pushes: usize,
}

impl Queue {
    #[inline(always)]
    pub fn push(&mut self, nodes: &mut Nodes, id: NodeId) {
        self.list.push(nodes, id);
        self.note_push(nodes, id);
    }

    /// Makes a node of the queue its newest.
    #[inline(always)]
    pub fn renew(&mut self, nodes: &mut Nodes, id: NodeId) {
        let (List { newest, oldest }, node) = (&mut self.list, &mut nodes[id]);
        let (newer, older) = (node.newer, node.older);
        if newer != NodeId::NONE {
            (node.newer, node.older) = (NodeId::NONE, *newest);
            nodes[newer].older = older;
            *(if older == NodeId::NONE { oldest } else { &mut nodes[older].newer }) = newer;
            nodes[std::mem::replace(newest, id)].newer = id;
        }
        self.note_push(nodes, id);
    }

    #[inline(always)]
    fn note_push(&mut self, nodes: &mut Nodes, id: NodeId) {
        self.pushes = self.pushes.wrapping_add(1);
        let earlier = std::mem::replace(&mut self.recent[self.pushes % 16], id);
        if let Some(earlier) = nodes.all.get_mut(earlier.0 as usize) {
            earlier.ahead = id;
        }
    }
}

/// The methods that every policy with one [`Queue`] has alike.
macro_rules! queue_upkeep {
    ($queue:tt) => {
        fn insert(&mut self, nodes: &mut Nodes, id: NodeId, _: &Arrival<'_>) {
            self.$queue.push(nodes, id);
        }

        fn remove(&mut self, nodes: &mut Nodes, id: NodeId) {
            self.$queue.list.remove(nodes, id);
        }

        fn evict(&mut self, nodes: &mut Nodes, _: Option<&Arrival<'_>>) -> NodeId {
            self.$queue.list.pop(nodes)
        }

        fn renumber(&mut self, nodes: &mut Nodes, _: NodeId, to: NodeId) {
            self.$queue.list.renumber(nodes, to);
        }
    };
}
pub(super) use queue_upkeep;
