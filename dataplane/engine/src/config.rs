//! How to build the engines of a node.

use poolcache_tables::{Capacity, NameHasher, PitLimits, Policy};
use poolcache_wire::NameBuf;

/// The most workers of one node. Each pair of them has two rings.
pub const MAX_WORKERS: usize = 64;

/// How to build a node's engines.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EngineConfig {
    /// The size of the whole node's cache.
    pub capacity: Capacity,
    /// What leaves the cache when it is full.
    pub policy: Policy,
    /// The bounds of the whole node's PIT.
    pub pit: PitLimits,
    /// Gives every run the same results. Leave it out on a network: with it, names can be built to collide.
    pub seed: Option<u64>,
    /// Names of this node's network. An Interest whose hint leads here loses the hint.
    pub regions: Vec<NameBuf>,
}

impl EngineConfig {
    /// A node with this cache.
    pub fn new(capacity: Capacity, policy: Policy) -> Self {
        Self { capacity, policy, pit: PitLimits::default(), seed: None, regions: Vec::new() }
    }

    /// The same, with the same results in every run.
    #[must_use]
    pub fn seeded(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    pub(crate) fn hasher(&self) -> NameHasher {
        self.seed.map_or_else(NameHasher::random, NameHasher::seeded)
    }
}

impl Default for EngineConfig {
    fn default() -> Self {
        Self::new(Capacity::Packets(65536), Policy::default())
    }
}
