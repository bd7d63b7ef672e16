//! Replacement policies: what leaves a full content store. None scans the store to decide.
//!
//! A new policy is one file with a [`Replacement`] and one line in [`Policy::ALL`].

mod fifo;
mod heap;
mod lff;
mod lfu;
mod list;
mod lru;
mod mdmr;
mod random;
mod s3fifo;
mod sieve;
mod size;
mod tlru;

use std::fmt;
use std::str::FromStr;

use poolcache_wire::NameBuf;

use crate::name_entry::Nodes;
use crate::{Capacity, Instant, Key, NodeId, Stamp, UnknownName};

/// A packet that is about to be stored.
pub(crate) struct Arrival<'a> {
    pub key: Key<'a>,
    pub len: usize,
    pub stamp: Stamp,
}

/// Keeps the cached nodes in the order in which they should leave. It owns each one's `newer`,
/// `older`, `word`, `marks` and `ahead`.
pub(crate) trait Replacement: Send {
    /// Whether to store a packet at all. It comes first, then any evictions, then the insertion.
    fn admits(&mut self, _nodes: &Nodes, _arrival: &Arrival<'_>) -> bool {
        true
    }

    /// Takes a node that now has a packet.
    fn insert(&mut self, nodes: &mut Nodes, id: NodeId, arrival: &Arrival<'_>);

    /// The node's packet answered a request.
    fn touch(&mut self, _nodes: &mut Nodes, _id: NodeId, _now: Instant) {}

    /// Whether a touch writes to the node's neighbours, which are then worth prefetching.
    fn relinks_on_touch(&self) -> bool {
        false
    }

    /// The node's packet was replaced by one of the same length.
    fn refresh(&mut self, nodes: &mut Nodes, id: NodeId, arrival: &Arrival<'_>) {
        self.touch(nodes, id, arrival.stamp.stored_at);
    }

    /// Lets go of a node.
    fn remove(&mut self, nodes: &mut Nodes, id: NodeId);

    /// Chooses a node and lets go of it. There is one. `arrival` is what it makes room for, unless
    /// the store is shrinking.
    fn evict(&mut self, nodes: &mut Nodes, arrival: Option<&Arrival<'_>>) -> NodeId;

    /// The node `from` was copied to `to`, and is known by that number from now on.
    fn renumber(&mut self, nodes: &mut Nodes, from: NodeId, to: NodeId);

    /// The capacity changed, perhaps to another unit. Within one unit it may change often.
    fn resize(&mut self, _nodes: &Nodes, _capacity: Capacity) {}

    /// The node's operator prefers packets under these prefixes.
    fn prefer(&mut self, _prefixes: &[NameBuf]) {}

    /// The memory that it takes outside the nodes.
    fn bytes(&self) -> usize {
        0
    }
}

/// A replacement policy, found by its name.
#[derive(Clone, Copy)]
pub struct Policy {
    name: &'static str,
    summary: &'static str,
    /// From the capacity and a seed.
    build: fn(Capacity, u64) -> Box<dyn Replacement>,
}

impl Policy {
    /// Every policy.
    pub const ALL: &[Self] = &[
        lru::POLICY,
        fifo::POLICY,
        lfu::POLICY,
        random::POLICY,
        size::POLICY,
        sieve::POLICY,
        s3fifo::POLICY,
        lff::POLICY,
        tlru::POLICY,
        mdmr::POLICY,
        mdmr::PRIORITISED,
    ];

    /// The name that commands and configuration use.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// What it evicts, in one line.
    pub fn summary(self) -> &'static str {
        self.summary
    }

    pub(crate) fn build(self, capacity: Capacity, seed: u64) -> Box<dyn Replacement> {
        (self.build)(capacity, seed)
    }
}

impl Default for Policy {
    fn default() -> Self {
        lru::POLICY
    }
}

impl FromStr for Policy {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        let unknown = || UnknownName::new("policy", name, Self::ALL.iter().map(|p| p.name));
        Self::ALL.iter().copied().find(|p| p.name.eq_ignore_ascii_case(name)).ok_or_else(unknown)
    }
}

impl PartialEq for Policy {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Policy {}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}
