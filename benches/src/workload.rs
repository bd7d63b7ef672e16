//! Workloads for a node or a pool: every request a hit, every request a miss with an eviction, or
//! the mix that Zipf's law gives.

use std::time::Duration;

use anyhow::ensure;
use poolcache_dataplane::{Capacity, Policy};
use poolcache_replay::{Batch, Replayer, Settings};
use poolcache_traces::workload::{Popularity, Workload};
use poolcache_wire::{Component, NameBuf};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

/// Prefixes shaped like reversed domain names: a few first components, and many second ones.
pub fn synthetic_prefixes(count: usize) -> Vec<NameBuf> {
    let mut rng = SplitMix64::seed_from_u64(2);
    let prefix = |number: usize| {
        let top = ["com", "com", "com", "org", "net", "de", "ru", "io"][number % 8];
        let letters =
            (0..rng.random_range(1..9)).map(|_| char::from(rng.random_range(b'a'..=b'z')));
        let domain = format!("{}{number}", String::from_iter(letters));
        [Component::generic(top), Component::generic(&domain)].into_iter().collect()
    };
    (0..count).map(prefix).collect()
}

/// Zipf's exponent for [`RequestMix::Zipf`].
const ALPHA: f64 = 1.2;

/// Which names are requested.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum RequestMix {
    /// All names are cached, and asked for at random.
    Hit,
    /// The cache holds half of the names, which are asked for in a shuffled cycle.
    Miss,
    /// The cache holds a sixteenth of the names, which are asked for by Zipf's law.
    Zipf,
}

/// What answers the requests. The members of a pool share the capacity that a lone node has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deployment {
    /// One node with so many workers.
    Lone(usize),
    /// So many members with one worker each.
    Pool(usize),
}

/// A node or a pool with a warm cache, and an endless cycle of requests for it.
pub struct Testbed {
    load: RequestMix,
    is_pool: bool,
    replayer: Replayer,
    batches: Vec<Batch>,
    played: usize,
}

impl Testbed {
    /// Routes `prefixes`, spreads `names` under them, and warms the cache.
    pub fn new(
        load: RequestMix,
        names: u64,
        prefixes: &[NameBuf],
        deployment: Deployment,
        policy: Policy,
    ) -> anyhow::Result<Self> {
        let mut settings = Settings::default();
        // The slack is for shards that get a little more than their share.
        let packets = match load {
            RequestMix::Hit => names + names / 8,
            RequestMix::Miss => names / 2,
            RequestMix::Zipf => names / 16,
        };
        (settings.workers, settings.pool) = match deployment {
            Deployment::Lone(workers) => (workers, None),
            Deployment::Pool(members) => (1, Some(members)),
        };
        settings.capacity = Capacity::Packets(packets / settings.pool.unwrap_or(1) as u64);
        (settings.prefixes, settings.policy) = (prefixes.to_vec(), policy);
        let mut replayer = Replayer::new(&settings)?;

        let workload =
            Workload { requests: 0, names, alpha: 0.0, seed: 0, prefixes: settings.prefixes };
        let (mut ranks, mut rng) = (Vec::from_iter(0..names), SplitMix64::seed_from_u64(3));
        ranks.shuffle(&mut rng);
        if load == RequestMix::Zipf {
            let zipf = Popularity::new(names, ALPHA)?;
            ranks = (0..2 * names).map(|_| zipf.sample(&mut rng)).collect();
        }
        let mut batches = encode(&workload, ranks);
        batches.iter().try_for_each(|batch| replayer.play(batch).map(drop))?;
        if load == RequestMix::Hit {
            batches = encode(&workload, (0..2 * names).map(|_| rng.random_range(0..names)));
        }
        Ok(Self { load, is_pool: settings.pool.is_some(), replayer, batches, played: 0 })
    }

    /// Plays some batches. Returns how long they took, and how many requests they had.
    pub fn play(&mut self, batches: usize) -> anyhow::Result<(Duration, u64)> {
        let before = self.replayer.report().counters;
        let mut took = Duration::ZERO;
        for _ in 0..batches {
            let at = self.played % self.batches.len();
            took += self.replayer.play(&self.batches[at])?;
            self.played += 1;
        }
        let after = self.replayer.report().counters;
        let requests = after.requests() - before.requests();
        let as_intended = match self.load {
            RequestMix::Hit => after.hits - before.hits,
            RequestMix::Miss => {
                (after.evictions - before.evictions).min(after.misses - before.misses)
            }
            RequestMix::Zipf => requests,
        };
        ensure!(
            // A pool replicates a few packets as hot by chance, and they evict others.
            as_intended >= requests - if self.is_pool { requests / 100 } else { 0 },
            "only {as_intended} of {requests} requests were a {:?}",
            self.load
        );
        Ok((took, requests))
    }

    /// Plays some batches, and returns the nanoseconds for a packet. A miss is two packets.
    pub fn ns_per_packet(&mut self, batches: usize) -> anyhow::Result<f64> {
        let (took, requests) = self.play(batches)?;
        let packets = if self.load == RequestMix::Hit { requests } else { 2 * requests };
        Ok(took.as_nanos() as f64 / packets as f64)
    }

    /// The most requests that a member has handled, its own and the others', over the mean.
    pub fn imbalance(&self) -> f64 {
        let members = self.replayer.report().pool.unwrap_or_default().members;
        let handled = || members.iter().map(|member| member.requests + member.remote_requests);
        handled().max().unwrap_or(0) as f64 * members.len() as f64 / handled().sum::<u64>() as f64
    }

    /// The tables' bytes for each cached packet, beyond its buffer.
    pub fn overhead(&self) -> f64 {
        let usage = self.replayer.report().usage;
        (usage.table_bytes - usage.cached_bytes) as f64 / usage.cached_packets as f64
    }
}

fn encode(workload: &Workload, ranks: impl IntoIterator<Item = u64>) -> Vec<Batch> {
    let (mut batches, mut name) = (Vec::<Batch>::new(), NameBuf::new());
    for (serial, rank) in (0..).zip(ranks) {
        if batches.last().is_none_or(Batch::is_full) {
            batches.push(Batch::default());
        }
        workload.name(rank, &mut name);
        let last = batches.len() - 1;
        batches[last].push_request(name.as_name(), serial);
    }
    batches
}
