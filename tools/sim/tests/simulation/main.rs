//! Whole simulations: what they must count, and what they must refuse.

mod analysis;
mod bad_input;
mod behaviour;
mod catalogue;
mod pool_tier;
mod pools;
mod published;
mod released;
mod sensors;
mod sweeps;

use std::path::PathBuf;

use poolcache_sim::{Results, Row, Scenario, simulate};
use tempfile::TempDir;

fn scenario(text: &str) -> Scenario {
    Scenario::parse(text).unwrap()
}

fn run(text: &str) -> Results {
    simulate(scenario(text)).unwrap()
}

fn mean(row: &Row, key: &str) -> f64 {
    row.get(key).unwrap_or_else(|| panic!("no {key}")).mean
}

/// A folder for a test's maps and logs.
struct Files(TempDir);

impl Files {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn add(&self, name: &str, text: &str) -> PathBuf {
        let path = self.0.path().join(name);
        std::fs::write(&path, text).unwrap();
        path
    }

    /// Plays `log` once on `map`, with further `settings`.
    fn play(&self, map: &str, log: &str, settings: &str) -> Results {
        let mut scenario = scenario(settings);
        scenario.use_map(&self.add("map.conf", map));
        scenario.use_trace(&self.add("log.csv", &format!("time,client,name\n{log}")));
        simulate(scenario).unwrap()
    }
}
