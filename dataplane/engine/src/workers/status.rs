//! The part of a worker's state that the other workers read.

use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam_utils::CachePadded;
use poolcache_tables::NameHash;

use super::parker::Parker;

/// The number of counters in the filter of pending prefixes.
const FILTER: usize = 4096;

/// One worker's published state.
#[derive(Default)]
pub(crate) struct WorkerStatus {
    pub parker: CachePadded<Parker>,
    pub prefixes: CachePadded<SharedPrefixes>,
    /// How many messages it has sent, and how many it has finished with.
    pub messages: CachePadded<[AtomicU64; 2]>,
}

/// One worker's pending prefixes, as the others see them. Only that worker writes.
pub(crate) struct SharedPrefixes {
    /// Bit `n` is set while a prefix of `n` components is pending.
    pub depths: AtomicU64,
    /// How many are pending, by some bits of their hash.
    counts: Box<[AtomicU32]>,
}

impl Default for SharedPrefixes {
    fn default() -> Self {
        Self { depths: AtomicU64::new(0), counts: (0..FILTER).map(|_| AtomicU32::new(0)).collect() }
    }
}

impl SharedPrefixes {
    pub fn count(&self, hash: NameHash) -> &AtomicU32 {
        &self.counts[hash.0 as usize % FILTER]
    }
}
