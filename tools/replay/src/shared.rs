//! The state that the replay threads share while they play one batch.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;
use poolcache_dataplane::Instant;

use crate::Batch;

/// The gap between requests on the engine's clock. It is so short that all of a window's requests
/// for one name are aggregated with the first, as they would be within NFD's 10 ms.
pub(crate) const REQUEST_NANOS: u64 = 25;

/// A batch, and how far the threads have come in it.
pub(crate) struct SharedBatch<'a> {
    pub batch: &'a Batch,
    /// The engine's time at the batch's first request, or at the capture's start.
    pub start: Instant,
    /// Whether all workers must finish each recorded frame before the next one enters.
    pub is_lockstep: bool,
    pub workers: usize,
    /// How many threads are ready to start, and how many have finished their own requests.
    pub arrived: AtomicUsize,
    pub finished: CachePadded<AtomicUsize>,
    next_request: CachePadded<AtomicUsize>,
    /// For each thread, how many answers the other threads have sent to its consumers.
    pub answered: Vec<CachePadded<AtomicU64>>,
    pub is_abandoned: AtomicBool,
}

impl<'a> SharedBatch<'a> {
    pub fn new(batch: &'a Batch, start: Instant, is_lockstep: bool, workers: usize) -> Self {
        Self {
            batch,
            start,
            is_lockstep,
            workers,
            arrived: AtomicUsize::new(0),
            finished: CachePadded::default(),
            next_request: CachePadded::default(),
            answered: (0..workers).map(|_| CachePadded::default()).collect(),
            is_abandoned: AtomicBool::new(false),
        }
    }

    /// Claims the next requests of the batch for the calling thread.
    pub fn claim(&self, most: usize) -> Range<usize> {
        let first = self.next_request.fetch_add(most, Relaxed).min(self.batch.len());
        first..(first + most).min(self.batch.len())
    }

    /// The engine's time for the request at `index` in the batch.
    #[inline]
    pub fn time_of(&self, index: usize) -> Instant {
        Instant::from_nanos(self.start.as_nanos() + index as u64 * REQUEST_NANOS)
    }
}
