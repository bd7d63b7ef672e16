//! Checks a scenario's values before anything runs.

use std::ops::RangeInclusive;

use poolcache_dataplane::iot::{Freshness, Mobility};
use poolcache_topology::units;
use poolcache_traces::workload::Popularity;

use super::values::within;
use super::{Scenario, Workload};
use crate::Error;

/// Thirty years, which keeps nanoseconds far from overflow.
const SECONDS: RangeInclusive<f64> = 0.0..=1e9;
/// The most runs of all combinations together.
const MAX_JOBS: f64 = 1e6;
const MAX_COMBINATIONS: f64 = 1e5;
/// The most values in a list that is swept, or that each combination reads.
const MAX_VALUES: usize = 1000;
/// Each failure has all routes recomputed twice, which is why their number is limited.
const MAX_FAILURES: usize = 100_000;
/// The longest title, and the longest value in a list.
const MAX_TEXT_BYTES: usize = 256;

impl Scenario {
    pub(crate) fn check(&self) -> Result<(), Error> {
        within("runs", self.runs, 1..=100_000)?;
        within("seed", self.seed, 0..=i64::MAX as u64)?;
        within("needs.segments", self.needs.segments, 1..=1024)?;
        self.check_texts()?;
        self.check_lists()?;
        self.check_network()?;
        self.workload.check()
    }

    /// Checks the freshness and mobility modes and the sensors, and reads the sensors' log. A mode
    /// that needs sensors or movement gets the default ones if the scenario has none.
    pub(crate) fn prepare_sensors(&mut self) -> Result<(), Error> {
        for mode in &self.freshness {
            if mode.parse::<Freshness>()? != Freshness::None {
                self.sensors.get_or_insert_default();
            }
        }
        for mode in &self.mobility {
            if mode.parse::<Mobility>()? != Mobility::None {
                self.sensors.get_or_insert_default().movement.get_or_insert_default();
            }
        }
        self.sensors
            .as_mut()
            .map_or(Ok(()), |sensors| sensors.check().and_then(|()| sensors.read_log()))
    }

    fn check_texts(&self) -> Result<(), Error> {
        for (key, texts) in [
            ("title", std::slice::from_ref(&self.title)),
            ("cache.scheme", &self.cache.scheme),
            ("cache.policy", &self.cache.policy),
            ("freshness", &self.freshness),
            ("mobility", &self.mobility),
            ("needs.prefer", &self.needs.prefer),
        ] {
            let longest = texts.iter().map(String::len).max();
            within(&format!("the bytes of {key}"), longest, 0..=MAX_TEXT_BYTES)?;
        }
        Ok(())
    }

    fn check_lists(&self) -> Result<(), Error> {
        let lists = [
            ("cache.scheme", self.cache.scheme.len()),
            ("cache.policy", self.cache.policy.len()),
            ("cache.capacity", self.cache.capacity.len()),
            ("workload.alpha", self.workload.alpha.len()),
            ("freshness", self.freshness.len()),
            ("mobility", self.mobility.len()),
        ];
        if let Some((key, _)) = lists.iter().find(|(_, length)| *length == 0) {
            return Err(Error::new(format!("{key} is an empty list; give at least one value")));
        }
        for (key, length) in lists.into_iter().chain([("needs.prefer", self.needs.prefer.len())]) {
            within(&format!("the number of values in {key}"), length, 0..=MAX_VALUES)?;
        }
        let combinations: f64 = lists.iter().map(|&(_, length)| length as f64).product();
        within("the number of combinations", combinations, 1.0..=MAX_COMBINATIONS)?;
        within(
            "combinations times runs",
            combinations * f64::from(self.run_count()),
            1.0..=MAX_JOBS,
        )
    }

    fn check_network(&self) -> Result<(), Error> {
        let Self { topology, links, .. } = self;
        let given = usize::from(topology.file.is_some()) + usize::from(topology.text.is_some());
        if topology.generators().count() + given > 1 {
            return Err(Error::new("[topology] takes a file or one generator, not several"));
        }
        within("topology.pool_size", topology.pool_size, 1..=1024)?;
        within("links.loss", links.loss, 0.0..=1.0)?;
        within("links.queue", links.queue, 1..=1_000_000)?;
        within("links.reroute_ms", links.reroute_ms, SECONDS)?;
        if let Some(Err(why)) = links.bandwidth.as_deref().map(|text| units::bandwidth(text, 1e6)) {
            return Err(Error::new(format!("links.bandwidth: {why}")));
        }
        within("the number of failures", self.failures.len(), 0..=MAX_FAILURES)?;
        for failure in &self.failures {
            within("failure.at", failure.at, SECONDS)?;
            within("failure.until", failure.until, failure.at..=*SECONDS.end())?;
        }
        for pool in &self.pools {
            within("the number of a pool's members", pool.members.len(), 1..=1024)?;
            if ![0, pool.members.len()].contains(&pool.weights.len()) {
                return Err(Error::new("pool.weights needs one number for each member"));
            }
            pool.weights.iter().try_for_each(|&weight| within("a weight", weight, 1e-3..=1e6))?;
        }
        Ok(())
    }
}

impl Workload {
    fn check(&self) -> Result<(), Error> {
        for &alpha in &self.alpha {
            Popularity::new(self.names, alpha)
                .map_err(|why| Error::new(format!("workload: {why}")))?;
        }
        within("workload.rate", self.rate, 1e-6..=1e8)?;
        within("workload.duration", self.duration, 1e-6..=*SECONDS.end())?;
        within("workload.requests", self.requests, 1..=1 << 48)?;
        within("workload.warmup", self.warmup, SECONDS)?;
        within("workload.segments", self.segments, 1..=1_000_000)?;
        within("workload.segment_bytes", self.segment_bytes, 1..=1 << 40)?;
        within("workload.window", self.window, 1..=10_000)?;
        within("workload.payload", self.payload, 0..=8192)?;
        within("workload.timeout_ms", self.timeout_ms, 1..=3_600_000)?;
        within("workload.retries", self.retries, 0..=1000)?;
        match self.trace {
            Some(_) if self.segments > 1 => Err(Error::new(
                "workload.segments is for generated requests; a trace takes segment_bytes",
            )),
            None if self.format.is_some()
                || self.name_column.is_some()
                || self.segment_bytes.is_some() =>
            {
                Err(Error::new("workload.format, name_column and segment_bytes need a trace"))
            }
            _ => Ok(()),
        }
    }
}
