//! The outcome of a replay.

use std::time::Duration;

use poolcache_dataplane::{Counters, DropReason, Usage};
use poolcache_traces::{Place, Skipped};

use crate::{Percentiles, StageCosts};

/// One worker's part.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct WorkerShare {
    /// The CPU that it was pinned to.
    pub cpu: Option<usize>,
    /// The packets that it forwarded.
    pub packets: u64,
    /// The packets in its shard of the cache at the end.
    pub cached_packets: u64,
}

/// What a replay counted and measured.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// What the engines counted, over all loops.
    pub counters: Counters,
    /// What the tables held at the end.
    pub usage: Usage,
    /// The size of the Data that the cache answered with.
    pub bytes_from_cache: u64,
    /// The most requests that were outstanding.
    pub window: usize,
    /// How long the workers ran. Reading and encoding the trace are not in it.
    pub elapsed: Duration,
    /// What a packet cost a worker, over bursts.
    pub bursts: Percentiles,
    /// What a packet cost in each stage, if that was asked for.
    pub stages: Option<StageCosts>,
    /// Each worker's part.
    pub workers: Vec<WorkerShare>,
    /// The records of the trace that were unusable. They count once, however many loops there are.
    pub skipped: Vec<Skipped>,
    /// Where the first recorded packet is that the engine dropped as damaged, for each reason.
    pub first_damaged: Vec<(DropReason, Place)>,
    /// What else the user should know.
    pub warnings: Vec<String>,
    /// Whether the replay was stopped before its end.
    pub is_partial: bool,
}

impl Report {
    /// The part of the requests that the cache answered; 0 if there was none.
    pub fn hit_ratio(&self) -> f64 {
        self.counters.hits as f64 / self.counters.requests().max(1) as f64
    }

    /// Packets that entered the engine, in a second of all workers together.
    pub fn packets_per_second(&self) -> f64 {
        self.counters.packets() as f64 / self.elapsed.as_secs_f64().max(1e-9)
    }

    /// The elapsed time for each packet that entered the engine.
    pub fn ns_per_packet(&self) -> f64 {
        self.elapsed.as_nanos() as f64 / self.counters.packets().max(1) as f64
    }
}
