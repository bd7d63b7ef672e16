//! Measures the time that a packet takes: its percentiles over bursts, and its mean by stage.

use std::ops::AddAssign;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use poolcache_dataplane::Stage;

/// Nanoseconds a packet, over bursts.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Percentiles {
    /// The median burst.
    pub p50: f64,
    /// The 90th percentile.
    pub p90: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The 99.9th percentile.
    pub p999: f64,
    /// The slowest burst.
    pub max: f64,
}

/// The cost of a packet in each burst, in tenths of a nanosecond.
#[derive(Clone)]
pub(crate) struct BurstCosts(Histogram<u64>);

impl BurstCosts {
    pub fn new() -> Self {
        Self(Histogram::new_with_max(100_000_000_000, 2).expect("the bounds are valid"))
    }

    #[inline]
    pub fn record(&mut self, took: Duration, packets: u64) {
        self.0.saturating_record(took.as_nanos() as u64 * 10 / packets);
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.add(&other.0).expect("the bounds are the same");
    }

    pub fn percentiles(&self) -> Percentiles {
        let at = |quantile| self.0.value_at_quantile(quantile) as f64 / 10.0;
        Percentiles { p50: at(0.5), p90: at(0.9), p99: at(0.99), p999: at(0.999), max: at(1.0) }
    }
}

/// Nanoseconds of a worker's time for a packet, in each stage.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct StageCosts {
    /// Parsing and checking the packet.
    pub parse: f64,
    /// Hashing its name, and handing it to the worker that owns the name.
    pub hash: f64,
    /// Finding its entry and its route.
    pub lookup: f64,
    /// Deciding, and changing the tables.
    pub forward: f64,
    /// Copying what is sent, and encoding the origin's answers.
    pub emit: f64,
}

impl AddAssign for StageCosts {
    fn add_assign(&mut self, other: Self) {
        self.parse += other.parse;
        self.hash += other.hash;
        self.lookup += other.lookup;
        self.forward += other.forward;
        self.emit += other.emit;
    }
}

/// Times the stages of one worker, less what reading the clock costs.
///
/// Sends happen inside the forwarding stage, and one takes less time than reading the clock. So
/// only a sample of them is timed, and the estimated total is moved from `forward` to `emit`.
pub(crate) struct StageClock {
    stage: Stage,
    since: Instant,
    /// Nanoseconds by stage.
    spent: [f64; Stage::Idle as usize + 1],
    clock_read_nanos: f64,
    sends: u64,
    sampled_send_nanos: f64,
}

/// One send in this many is timed. The number is prime, so that the samples do not always fall on
/// the same place in a burst.
const SAMPLE_INTERVAL: u64 = 31;

impl StageClock {
    pub fn new() -> Self {
        let mut readings = [(); 1001].map(|()| Instant::now().elapsed());
        readings.sort_unstable();
        // The clock may tick more coarsely than a reading takes, so take the mean of the middle half.
        let clock_read_nanos =
            readings[250..750].iter().sum::<Duration>().as_nanos() as f64 / 500.0;
        let (stage, since) = (Stage::Idle, Instant::now());
        Self { stage, since, spent: [0.0; _], clock_read_nanos, sends: 0, sampled_send_nanos: 0.0 }
    }

    pub fn enter(&mut self, stage: Stage) {
        let now = Instant::now();
        self.spent[self.stage as usize] +=
            (now - self.since).as_nanos() as f64 - self.clock_read_nanos;
        (self.stage, self.since) = (stage, now);
    }

    pub fn start_send(&mut self) -> Option<Instant> {
        self.sends += 1;
        self.sends.is_multiple_of(SAMPLE_INTERVAL).then(Instant::now)
    }

    pub fn end_send(&mut self, started: Instant) {
        // The cap keeps a send that was preempted from being scaled up with the sample.
        self.sampled_send_nanos +=
            (started.elapsed().as_nanos() as f64).min(2000.0) - self.clock_read_nanos;
        self.spent[self.stage as usize] -= 2.0 * self.clock_read_nanos;
    }

    /// This worker's time, spread over the `packets` of all workers.
    pub fn costs(&self, packets: u64) -> StageCosts {
        let each = |nanos: f64| nanos.max(0.0) / packets.max(1) as f64;
        let [parse, hash, lookup, forward, _] = self.spent;
        let emit = (self.sampled_send_nanos * SAMPLE_INTERVAL as f64).min(forward).max(0.0);
        let (parse, hash, lookup) = (each(parse), each(hash), each(lookup));
        StageCosts { parse, hash, lookup, forward: each(forward - emit), emit: each(emit) }
    }
}
