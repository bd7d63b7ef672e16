//! Results: means over runs, as a table, as JSON, and as files.

mod charts;
mod csv_files;
mod files;
mod statistics;
mod tables;

use std::collections::BTreeMap;

use poolcache_text::plain_lines;
use serde::ser::{Serialize, SerializeMap, Serializer};

pub use statistics::Estimate;

use crate::metrics::{METRICS, Metric};
use crate::{Combination, Error, MapSummary, Measurements};

/// The means of one combination.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
pub struct Row {
    /// What was run.
    #[serde(flatten)]
    pub combination: Combination,
    /// How many runs the means are taken over.
    pub runs: u32,
    #[serde(flatten)]
    metrics: BTreeMap<&'static str, Estimate>,
}

impl Row {
    /// The metric with this key, or `None` if it does not apply to these runs.
    pub fn get(&self, key: &str) -> Option<Estimate> {
        self.metrics.get(key).copied()
    }
}

/// The results of a whole sweep. They print as a table, and serialise as the command's JSON.
#[derive(Clone, Debug, PartialEq)]
pub struct Results {
    measurements: Measurements,
    rows: Vec<Row>,
    /// For each row, the index of its combination in the plan.
    indices: Vec<usize>,
}

impl Results {
    /// Averages each combination's runs. It fails if a shard is missing.
    pub fn new(measurements: Measurements) -> Result<Self, Error> {
        if !measurements.is_interrupted {
            measurements.check_complete()?;
        }
        let row = |(index, combination): (usize, &Combination)| {
            let runs: Vec<_> = measurements.runs_of(index).map(|(_, run)| run).collect();
            let estimate = |metric: &Metric| {
                let values = runs.iter().filter_map(|run| run.metrics.get(metric.key));
                Some((metric.key, Estimate::of(values.copied())?))
            };
            let metrics = METRICS.iter().filter_map(estimate).collect();
            let row = Row { combination: combination.clone(), runs: runs.len() as u32, metrics };
            (!runs.is_empty()).then_some((row, index))
        };
        let (rows, indices) =
            measurements.plan.combinations.iter().enumerate().filter_map(row).unzip();
        Ok(Self { measurements, rows, indices })
    }

    /// The JSON that the command prints. It holds no character that a terminal would act on.
    pub fn to_json(&self) -> Result<String, Error> {
        Ok(plain_lines(&serde_json::to_string_pretty(self).map_err(Error::new)?) + "\n")
    }

    /// One row for each combination that was run.
    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    /// The size of the map.
    pub fn topology(&self) -> &MapSummary {
        &self.measurements.plan.topology
    }

    /// What was assumed, added or left out.
    pub fn notes(&self) -> &[String] {
        &self.measurements.plan.notes
    }
}

impl Serialize for Results {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut object = out.serialize_map(Some(5))?;
        object.serialize_entry("title", &self.measurements.plan.title)?;
        object.serialize_entry("topology", self.topology())?;
        object.serialize_entry("notes", self.notes())?;
        object.serialize_entry("interrupted", &self.measurements.is_interrupted)?;
        object.serialize_entry("results", &self.rows)?;
        object.end()
    }
}
