//! Results in words and tables, for the terminal and the page.

use std::fmt;

use poolcache_plot::Table;
use poolcache_text::plain;

use super::Results;
use crate::metrics::{METRICS, Metric, Visibility};
use crate::{Combination, Estimate, MapSummary};

/// A setting in which combinations can differ: its name, and how to get its value.
pub(super) type Dimension = (&'static str, fn(&Combination) -> String);

pub(super) const DIMENSIONS: [Dimension; 6] = [
    ("scheme", |c| c.scheme.clone()),
    ("policy", |c| c.policy.clone()),
    ("cache", |c| c.cache.to_string()),
    ("alpha", |c| c.alpha.map(|alpha| alpha.to_string()).unwrap_or_default()),
    ("freshness", |c| c.freshness.clone()),
    ("mobility", |c| c.mobility.clone()),
];

impl Results {
    /// The dimensions in which the rows differ.
    pub(super) fn varying(&self) -> Vec<Dimension> {
        let varies = |(_, value): &Dimension| {
            self.rows
                .windows(2)
                .any(|pair| value(&pair[0].combination) != value(&pair[1].combination))
        };
        DIMENSIONS.into_iter().filter(varies).collect()
    }

    /// The metrics whose visibility is one of `levels`, and for which some row has a value.
    pub(super) fn metrics(&self, levels: &[Visibility]) -> Vec<&'static Metric> {
        let worth_showing = |metric: &&Metric| {
            let mut values = self.rows.iter().filter_map(|row| row.get(metric.key));
            levels.contains(&metric.visibility)
                && values.any(|v| metric.visibility != Visibility::IfAny || v.mean != 0.0)
        };
        METRICS.iter().filter(worth_showing).collect()
    }

    pub(super) fn table(&self, metrics: &[&Metric]) -> Table {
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
    pub(super) fn summary(&self) -> [String; 2] {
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
        let runs = match self.rows.iter().map(|row| row.runs).max().unwrap_or(0) {
            1 => format!("One run of {requests:.0} requests"),
            runs => {
                let some = if self.rows.iter().any(|row| row.runs < runs) { "up to " } else { "" };
                format!(
                    "Means with 95% confidence intervals over {some}{runs} runs of about {requests:.0} requests"
                )
            }
        };
        [
            format!(
                "Routers {routers}, consumers {consumers}, producers {producers}, links {used_links}, pools {pools}."
            ),
            format!("{runs}{settings}."),
        ]
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ([network, runs], title) = (self.summary(), &self.measurements.plan.title);
        for line in [title, &network].into_iter().chain(self.notes()).chain([&runs]) {
            writeln!(f, "{}", plain(line))?;
        }
        write!(f, "\n{}", self.table(&self.metrics(&[Visibility::Always, Visibility::IfAny])))
    }
}
