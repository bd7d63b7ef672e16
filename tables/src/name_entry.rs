//! One cache line for each name, shared by the PIT and the content store so that one probe serves both.

use std::ops::{Index, IndexMut};

use bytemuck::{Pod, Zeroable};

use crate::memory::{HugeVec, Slot, prefetch};
use crate::{Instant, NameHash};

/// A name that is cached, pending or both. It is valid until the tables next change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct NodeId(pub(crate) u32);

impl NodeId {
    /// No name. This node exists, so that a list can write to it instead of branching.
    pub(crate) const NONE: Self = Self(0);

    #[inline]
    pub(crate) fn get(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Node {
    pub hash: NameHash,
    pub fresh_until: Instant,
    pub stored_at: Instant,
    /// The caching scheme's own.
    pub tag: u64,
    /// The first PIT entry, or 0.
    pub entries: u32,
    /// The cached packet's place in the arena.
    pub place: u32,
    /// The cached packet's length; 0 if there is none.
    pub len: u16,
    /// Where the name's components are in the cached packet.
    pub name_at: u16,
    pub name_len: u16,
    /// The replacement policy's own, like the links and the word.
    pub marks: u16,
    pub newer: NodeId,
    pub older: NodeId,
    pub word: u32,
    /// A node that is likely to be evicted some steps after this one; only a hint for prefetching.
    pub ahead: NodeId,
}

impl Node {
    #[inline(always)]
    pub fn slot(&self) -> Slot {
        Slot { place: self.place, len: self.len }
    }

    #[inline(always)]
    pub fn is_cached(&self) -> bool {
        self.len != 0
    }

    #[inline(always)]
    pub fn is_used(&self) -> bool {
        self.is_cached() || self.entries != 0
    }
}

/// Every node of a shard.
pub(crate) struct Nodes {
    pub all: HugeVec<Node>,
    pub holes: Vec<u32>,
}

impl Nodes {
    pub fn new() -> Self {
        Self { all: HugeVec::zeroed(1), holes: Vec::new() }
    }

    /// The number of nodes in use.
    #[inline]
    pub fn len(&self) -> usize {
        self.all.len() - 1 - self.holes.len()
    }

    /// A node with neither a packet nor an entry.
    #[inline(always)]
    pub fn insert(&mut self, hash: NameHash) -> NodeId {
        let id = NodeId(self.holes.pop().unwrap_or_else(|| {
            self.all.grow(1);
            (self.all.len() - 1) as u32
        }));
        self[id] = Node { hash, ..Node::zeroed() };
        id
    }

    #[inline(always)]
    pub fn prefetch(&self, id: NodeId) {
        prefetch(self.all.as_ptr().wrapping_add(id.0 as usize));
    }

    /// The nodes in use.
    pub fn iter(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        (0..).map(NodeId).zip(self.all.iter()).filter(|(_, node)| node.is_used())
    }
}

impl Index<NodeId> for Nodes {
    type Output = Node;

    #[inline(always)]
    fn index(&self, id: NodeId) -> &Node {
        &self.all[id.0 as usize]
    }
}

impl IndexMut<NodeId> for Nodes {
    #[inline(always)]
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.all[id.0 as usize]
    }
}
