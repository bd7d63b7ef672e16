//! Where CanBePrefix Interests are pending, so that Data looks for them only where it might find one.
//!
//! A worker publishes an entry before it sends the Interest upstream, so whichever worker receives
//! the Data sees that the prefix is pending.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use poolcache_tables::{Key, NameHash};

use super::Outboxes;
use super::status::WorkerStatus;

/// Names of this many components or more share the last bit of a mask.
const MAX_DEPTH: u16 = 63;

pub(crate) struct PendingPrefixes {
    /// Entries here, by their number of components.
    by_depth: Vec<u32>,
    /// Bit `n` is set while a prefix of `n` components is pending here.
    own_depths: u64,
    /// The other workers' depths when the burst began.
    other_depths: u64,
    /// This worker's index and every worker's status, if there are several workers.
    shared: Option<(usize, Arc<[WorkerStatus]>)>,
}

impl PendingPrefixes {
    pub fn new(outboxes: Option<&Outboxes>) -> Self {
        let shared =
            outboxes.map(|outboxes| (outboxes.position().0, Arc::clone(&outboxes.statuses)));
        Self { by_depth: Vec::new(), own_depths: 0, other_depths: 0, shared }
    }

    /// Notes a new entry, and returns the depth to [`remove`](Self::remove) it with.
    pub fn add(&mut self, prefix: Key<'_>) -> u8 {
        let depth = prefix.name.components().take(MAX_DEPTH.into()).count();
        self.by_depth.resize(self.by_depth.len().max(depth + 1), 0);
        self.change(prefix.hash, depth, 1);
        depth as u8
    }

    pub fn remove(&mut self, hash: NameHash, depth: u8) {
        self.change(hash, depth.into(), -1);
    }

    fn change(&mut self, hash: NameHash, depth: usize, by: i32) {
        self.by_depth[depth] = self.by_depth[depth].wrapping_add_signed(by);
        let before = self.own_depths;
        self.own_depths = before & !(1 << depth) | u64::from(self.by_depth[depth] > 0) << depth;
        if let Some((index, statuses)) = &self.shared {
            let shared = &statuses[*index].prefixes;
            let count = shared.count(hash);
            count.store(count.load(Relaxed).wrapping_add_signed(by), Release);
            if before != self.own_depths {
                shared.depths.store(self.own_depths, Release);
            }
        }
    }

    /// Reads the other workers' depths. Call it after frames have arrived and before forwarding
    /// them.
    #[inline(always)]
    pub fn refresh(&mut self) {
        if let Some((index, statuses)) = &self.shared {
            let others = statuses.iter().enumerate().filter(|(other, _)| other != index);
            self.other_depths =
                others.fold(0, |all, (_, status)| all | status.prefixes.depths.load(Acquire));
        }
    }

    #[inline(always)]
    pub fn any(&self) -> bool {
        self.own_depths | self.other_depths != 0
    }

    #[inline]
    pub fn any_of_depth(&self, depth: u16) -> bool {
        (self.own_depths | self.other_depths) >> depth.min(MAX_DEPTH) & 1 != 0
    }

    /// False only if the prefix is not pending at that worker.
    pub fn may_be_at(&self, worker: usize, hash: NameHash) -> bool {
        self.shared
            .as_ref()
            .is_some_and(|(_, statuses)| statuses[worker].prefixes.count(hash).load(Acquire) > 0)
    }
}
