//! What faces have carried. Each worker counts for itself, and readers add the parts up.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;
use poolcache_tables::Instant;
use poolcache_wire::Kind;

/// NFD's counters of a face. Bytes are those of frames, link headers included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Counters {
    pub in_interests: u64,
    pub in_data: u64,
    pub in_nacks: u64,
    pub in_bytes: u64,
    pub out_interests: u64,
    pub out_data: u64,
    pub out_nacks: u64,
    pub out_bytes: u64,
}

impl Counters {
    /// These counts with those of `parts`.
    pub(crate) fn plus(self, parts: &[CachePadded<WorkerCounters>]) -> Self {
        parts.iter().fold(self, |sum, part| Self {
            in_interests: sum.in_interests + part.received[Kind::Interest as usize].get(),
            in_data: sum.in_data + part.received[Kind::Data as usize].get(),
            in_nacks: sum.in_nacks + part.received[Kind::Nack as usize].get(),
            in_bytes: sum.in_bytes + part.bytes_in.get(),
            out_interests: sum.out_interests + part.sent[Kind::Interest as usize].get(),
            out_data: sum.out_data + part.sent[Kind::Data as usize].get(),
            out_nacks: sum.out_nacks + part.sent[Kind::Nack as usize].get(),
            out_bytes: sum.out_bytes + part.bytes_out.get(),
        })
    }
}

/// A number that one thread writes and any reads, so that adding to it takes no locked instruction.
#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn add(&self, count: u64) {
        self.set(self.get().wrapping_add(count));
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// One worker's part of a face's counters. Packets are counted by [`Kind`].
#[derive(Debug, Default)]
pub(crate) struct WorkerCounters {
    pub received: [Counter; 3],
    pub sent: [Counter; 3],
    pub bytes_in: Counter,
    pub bytes_out: Counter,
    /// When the last frame came, in nanoseconds.
    pub last_received: Counter,
}

impl WorkerCounters {
    /// One for each worker.
    pub fn of(workers: usize) -> FaceCounters {
        (0..workers).map(|_| CachePadded::default()).collect()
    }

    #[inline]
    pub fn touch(&self, now: Instant) {
        self.last_received.set(now.as_nanos().max(1));
    }

    pub fn count_received(&self, kind: Option<Kind>, len: usize) {
        self.bytes_in.add(len as u64);
        if let Some(kind) = kind {
            self.received[kind as usize].add(1);
        }
    }

    #[inline]
    pub fn count_sent(&self, kind: Option<Kind>, len: usize) {
        self.bytes_out.add(len as u64);
        if let Some(kind) = kind {
            self.sent[kind as usize].add(1);
        }
    }
}

/// The workers' parts of one face's counters.
pub(crate) type FaceCounters = Arc<[CachePadded<WorkerCounters>]>;

/// The counts of faces that have closed.
#[derive(Debug, Default)]
pub(crate) struct ClosedFaceCounters {
    total: Counters,
    /// Counters that a worker may still add to, because it has not handled the removal yet.
    recent: Vec<FaceCounters>,
}

impl ClosedFaceCounters {
    pub fn add(&mut self, parts: FaceCounters) {
        // Only when the list would grow, so that closing many faces takes linear time.
        if self.recent.len() == self.recent.capacity() {
            for done in self.recent.extract_if(.., |parts| Arc::get_mut(parts).is_some()) {
                self.total = self.total.plus(&done);
            }
            self.recent.reserve(self.recent.len());
        }
        self.recent.push(parts);
    }

    pub fn counters(&self) -> Counters {
        self.recent.iter().fold(self.total, |sum, parts| sum.plus(parts))
    }
}
