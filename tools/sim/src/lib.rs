//! A network of real forwarding engines in virtual time.
//!
//! Each router of a [`Scenario`] is the engine that `poolcache run` deploys. Routers and hosts
//! exchange encoded packets over links with delay, and an observer counts what becomes of them.
//!
//! ```
//! let mut scenario = poolcache_sim::Scenario::parse("[topology.tree]\ndepth = 2")?;
//! scenario.workload.requests = Some(500);
//! scenario.cache.scheme = vec!["lcd".into()];
//! let results = poolcache_sim::simulate(scenario)?;
//! assert_eq!(results.rows()[0].get("requests").unwrap().mean, 500.0);
//! # Ok::<(), poolcache_sim::Error>(())
//! ```

mod agenda;
mod combination;
mod deploy;
mod error;
mod experiment;
mod hosts;
mod iot;
mod map;
mod measurements;
mod memory;
mod metrics;
mod needs;
mod network;
mod outcome;
mod plan;
mod report;
mod router;
mod routes;
mod run;
pub mod scenario;
mod seeds;
mod shard;
mod statistics;
mod tally;
mod workload;
mod world;

pub use combination::Combination;
pub use error::Error;
pub use experiment::{Experiment, Options};
pub use measurements::Measurements;
pub use plan::MapSummary;
pub use report::{Results, Row};
pub use scenario::{PRESETS, Preset, Scenario};
pub use shard::Shard;
pub use statistics::Estimate;

/// Runs a whole scenario on every core.
pub fn simulate(scenario: Scenario) -> Result<Results, Error> {
    Results::new(Experiment::new(scenario, Options::default())?.run(|| {})?)
}
