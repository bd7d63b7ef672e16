//! A sweep: every run of every combination, on one machine or in shards on several.

mod experiment;
mod footprint;
pub(crate) mod measurements;
pub(crate) mod plan;
mod shard;

pub use experiment::{Experiment, Options};
pub use measurements::Measurements;
pub use plan::MapSummary;
pub use shard::Shard;
