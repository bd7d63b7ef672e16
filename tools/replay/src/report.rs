//! The outcome of a replay.

use std::time::Duration;

use poolcache_dataplane::{Counters, DropReason, Usage};
use poolcache_traces::{Place, Skipped};

use crate::{Percentiles, StageCosts};

/// One worker's share of the work.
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

/// One member's share of a pool's work.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct MemberShare {
    /// The requests that entered the pool at it.
    pub requests: u64,
    /// Those of them that a cache answered: its own, or another member's.
    pub hits: u64,
    /// The requests that it received from other members.
    pub remote_requests: u64,
    /// The packets in its cache at the end.
    pub cached_packets: u64,
}

/// The result of the same trace with the members of a pool as independent caches.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Apart {
    /// The requests that their caches answered.
    pub hits: u64,
    /// The Interests that reached the origin.
    pub origin_requests: u64,
}

/// The figures that only a pool has.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PoolReport {
    /// Each member's part.
    pub members: Vec<MemberShare>,
    /// The packets between members.
    pub packets: u64,
    /// The bytes of those packets.
    pub bytes: u64,
    /// The same nodes as independent caches, if they were compared.
    pub apart: Option<Apart>,
}

/// What a replay counted and measured.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// What the engines counted, over all loops. In a pool each request is one hit, miss or
    /// aggregated request, however many members it concerns.
    pub counters: Counters,
    /// The Interests that reached the origin.
    pub origin_requests: u64,
    /// The name of the caching scheme.
    pub scheme: &'static str,
    /// The pool, if there was one.
    pub pool: Option<PoolReport>,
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
    /// The share of the requests that the cache answered; 0 if there was no request.
    pub fn hit_ratio(&self) -> f64 {
        self.counters.hits as f64 / self.counters.requests().max(1) as f64
    }

    /// The packets that entered the engine per second, over all workers.
    pub fn packets_per_second(&self) -> f64 {
        self.counters.packets() as f64 / self.elapsed.as_secs_f64().max(1e-9)
    }

    /// The time of all workers, of all members, for each request.
    pub fn ns_per_request(&self) -> f64 {
        let nanos = self.elapsed.as_nanos() as f64 * self.workers.len() as f64;
        nanos / self.counters.requests().max(1) as f64
    }

    /// The elapsed time for each packet that entered the engine.
    pub fn ns_per_packet(&self) -> f64 {
        self.elapsed.as_nanos() as f64 / self.counters.packets().max(1) as f64
    }
}
