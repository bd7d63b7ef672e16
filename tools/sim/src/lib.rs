//! A network of real forwarding engines in virtual time.
//!
//! Each router of a [`Scenario`] is the engine that `poolcache run` deploys. Routers and hosts
//! exchange encoded packets over links with delay, and an observer counts what becomes of them.
//! [`simulate`] runs a scenario; [`Experiment`] adds progress reports, interruption and shards.
//!
//! ```
//! let mut scenario = poolcache_sim::Scenario::parse("[topology.tree]\ndepth = 2")?;
//! scenario.workload.requests = Some(500);
//! scenario.cache.scheme = vec!["lcd".into()];
//! let results = poolcache_sim::simulate(scenario)?;
//! assert_eq!(results.rows()[0].get("requests").unwrap().mean, 500.0);
//! # Ok::<(), poolcache_sim::Error>(())
//! ```

// Modules, from the input to the output:
//
// scenario    the file that describes a simulation
// world       the map with its routes, shared by all combinations of a run
// deployment  each router's configuration under one combination
// workload    the requests
// run         the event loop, over `network` (links and clock), `nodes` and `sensors`
// observer    follows requests; `metrics` turns its counts into figures
// sweep       all runs, over threads and shards
// report      means over runs, as tables, charts and files

mod content;
mod deployment;
mod error;
mod memory;
mod metrics;
mod network;
mod nodes;
mod observer;
mod report;
mod run;
pub mod scenario;
mod seeds;
mod sensors;
mod sweep;
mod workload;
mod world;

pub use error::Error;
pub use report::{Estimate, Results, Row};
pub use scenario::combination::Combination;
pub use scenario::{PRESETS, Preset, Scenario};
pub use sweep::{Experiment, MapSummary, Measurements, Options, Shard};

/// Runs a whole scenario on every core.
pub fn simulate(scenario: Scenario) -> Result<Results, Error> {
    Results::new(Experiment::new(scenario, Options::default())?.run(|| {})?)
}
