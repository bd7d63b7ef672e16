//! Results: means over runs, as a table, as JSON, and as files.

mod charts;
mod files;

use std::collections::BTreeMap;
use std::fmt;

use poolcache_plot::Table;
use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::measurements::{MapSummary, Measurements, Sample};
use crate::metrics::{METRICS, Metric, Show};
use crate::{Combination, Error, Estimate};

/// A way in which combinations differ: its name, and a combination's value.
type Dimension = (&'static str, fn(&Combination) -> String);

const DIMENSIONS: [Dimension; 6] = [
    ("scheme", |c| c.scheme.clone()),
    ("policy", |c| c.policy.clone()),
    ("cache", |c| c.cache.to_string()),
    ("alpha", |c| c.alpha.map(|alpha| alpha.to_string()).unwrap_or_default()),
    ("freshness", |c| c.freshness.clone()),
    ("mobility", |c| c.mobility.clone()),
];

/// The means of one combination.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
pub struct Row {
    /// What was run.
    #[serde(flatten)]
    pub combination: Combination,
    /// How often.
    pub runs: u32,
    #[serde(flatten)]
    metrics: BTreeMap<&'static str, Estimate>,
}

impl Row {
    /// The metric with this key, unless the runs had nothing to measure it on.
    pub fn get(&self, key: &str) -> Option<Estimate> {
        self.metrics.get(key).copied()
    }
}

/// What a whole sweep found. It prints as a table, and serialises as the command's JSON.
#[derive(Clone, Debug, PartialEq)]
pub struct Results {
    measurements: Measurements,
    rows: Vec<Row>,
}

impl Results {
    /// Takes the means. It fails if a shard is missing.
    pub fn new(measurements: Measurements) -> Result<Self, Error> {
        measurements.check_complete()?;
        let mut results = Self { measurements, rows: Vec::new() };
        let plan = &results.measurements.plan;
        let row = |(place, combination): (usize, &Combination)| {
            let estimate = |metric: &Metric| {
                let values = results.samples(place).filter_map(|run| run.metrics.get(metric.key));
                Some((metric.key, Estimate::of(values.copied())?))
            };
            let metrics = METRICS.iter().filter_map(estimate).collect();
            Row { combination: combination.clone(), runs: plan.runs, metrics }
        };
        results.rows = plan.combinations.iter().enumerate().map(row).collect();
        Ok(results)
    }

    /// One for each combination.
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

    /// The runs of the combination at `place`.
    fn samples(&self, place: usize) -> impl Iterator<Item = &Sample> {
        let Measurements { plan, samples, .. } = &self.measurements;
        samples.iter().skip(place).step_by(plan.combinations.len())
    }

    /// The dimensions in which the rows differ.
    fn varying(&self) -> Vec<Dimension> {
        let varies = |(_, value): &Dimension| {
            self.rows
                .windows(2)
                .any(|pair| value(&pair[0].combination) != value(&pair[1].combination))
        };
        DIMENSIONS.into_iter().filter(varies).collect()
    }

    /// The metrics that some row has, of those that are shown in one of the `ways`.
    fn metrics(&self, ways: &[Show]) -> Vec<&'static Metric> {
        let worth_showing = |metric: &&Metric| {
            let mut values = self.rows.iter().filter_map(|row| row.get(metric.key));
            ways.contains(&metric.show)
                && values.any(|v| metric.show != Show::IfAny || v.mean != 0.0)
        };
        METRICS.iter().filter(worth_showing).collect()
    }

    fn table(&self, metrics: &[&Metric]) -> Table {
        let mut dimensions = self.varying();
        if dimensions.first().is_none_or(|(name, _)| *name != "scheme") {
            dimensions.insert(0, DIMENSIONS[0]);
        }
        let names = dimensions.iter().map(|(name, _)| name[..1].to_uppercase() + &name[1..]);
        let header = names.chain(metrics.iter().map(|metric| metric.label.to_owned())).collect();
        let mut rows: Vec<Vec<String>> = (self.rows.iter())
            .map(|row| dimensions.iter().map(|(_, value)| value(&row.combination)).collect())
            .collect();
        for metric in metrics {
            let values = || self.rows.iter().filter_map(|row| row.get(metric.key));
            let decimals = match values().map(|value| value.mean.abs()).fold(0.0, f64::max) {
                _ if values().all(|value| value.mean.fract() == 0.0 && value.ci95 == 0.0) => 0,
                1000.0.. => 0,
                10.0.. => 1,
                _ => 3,
            };
            for (cells, row) in rows.iter_mut().zip(&self.rows) {
                cells.push(match row.get(metric.key) {
                    None => "-".to_owned(),
                    Some(Estimate { mean, .. }) if row.runs == 1 => format!("{mean:.decimals$}"),
                    Some(Estimate { mean, ci95 }) => {
                        format!("{mean:.decimals$} ±{ci95:.decimals$}")
                    }
                });
            }
        }
        Table { header, rows }
    }

    /// Two sentences on the network and on what all rows share.
    fn summary(&self) -> [String; 2] {
        let MapSummary { routers, consumers, producers, pools, used_links, .. } = self.topology();
        let varying = self.varying();
        let shared =
            DIMENSIONS[1..].iter().filter(|(name, _)| varying.iter().all(|v| v.0 != *name));
        let values = shared.map(|(name, value)| (name, value(&self.rows[0].combination)));
        let settings: String = values
            .filter(|(_, value)| !["", "none"].contains(&value.as_str()))
            .map(|(name, value)| format!(", {name} {value}"))
            .collect();
        let requests = self.rows[0].get("requests").map_or(0.0, |requests| requests.mean);
        let runs = match self.measurements.plan.runs {
            1 => format!("One run of {requests:.0} requests"),
            runs => format!(
                "Means with 95% confidence intervals over {runs} runs of about {requests:.0} requests"
            ),
        };
        [
            format!(
                "Routers {routers}, consumers {consumers}, producers {producers}, links {used_links}, pools {pools}."
            ),
            format!("{runs}{settings}."),
        ]
    }
}

impl Serialize for Results {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut object = out.serialize_map(Some(4))?;
        object.serialize_entry("title", &self.measurements.plan.title)?;
        object.serialize_entry("topology", self.topology())?;
        object.serialize_entry("notes", self.notes())?;
        object.serialize_entry("results", &self.rows)?;
        object.end()
    }
}

/// Text from a file, made safe for a terminal.
fn plain(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [network, runs] = self.summary();
        for line in
            [&self.measurements.plan.title, &network].into_iter().chain(self.notes()).chain([&runs])
        {
            writeln!(f, "{}", plain(line))?;
        }
        writeln!(f)?;
        let table = self.table(&self.metrics(&[Show::Always, Show::IfAny]));
        let lines = || [&table.header].into_iter().chain(&table.rows);
        let column = |at: usize| {
            (lines().map(|line| line[at].chars().count()).max().unwrap_or(0), table.is_numeric(at))
        };
        let columns: Vec<(usize, bool)> = (0..table.header.len()).map(column).collect();
        for line in lines() {
            let cell = |(text, &(width, numeric)): (&String, &(usize, bool))| {
                if numeric {
                    format!("{:>width$}", plain(text))
                } else {
                    format!("{:width$}", plain(text))
                }
            };
            writeln!(
                f,
                "{}",
                line.iter().zip(&columns).map(cell).collect::<Vec<_>>().join("  ").trim_end()
            )?;
        }
        Ok(())
    }
}
