//! The figures of each row, and the file that collects them over several runs.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;
use std::{fmt, fs};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::row::{Program, Row};

/// The quartiles of some figures.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Spread {
    pub low: f64,
    pub median: f64,
    pub high: f64,
}

impl Spread {
    /// The quartiles of the finite figures, if there are any.
    pub fn of(figures: impl IntoIterator<Item = f64>) -> Option<Self> {
        let mut sorted: Vec<f64> = figures.into_iter().filter(|f| f.is_finite()).collect();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len().checked_sub(1)?;
        let middle = (sorted[last / 2] + sorted[last.div_ceil(2)]) / 2.0;
        Some(Self { low: sorted[last / 4], median: middle, high: sorted[last - last / 4] })
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2} ({:.2} to {:.2})", self.median, self.low, self.high)
    }
}

/// The result of one period of closed-loop load.
#[derive(Clone, Copy)]
pub struct ClosedLoopResult {
    pub data: u64,
    pub per_second: f64,
    pub lost: u64,
    /// The share of the time in which the load had work.
    pub busy: f64,
}

/// One program's peak rate and cost, over all rounds of closed-loop load.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Peak {
    pub window: usize,
    pub data_per_second: Spread,
    /// poolcache's rate over this one's, within each round.
    pub ratio: Spread,
    /// The CPU time of all its threads, polling included, for each Data.
    pub ns_per_data: f64,
    /// poolcache's CPU time for each Data over this one's, within each round.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cost_ratio: Option<Spread>,
}

/// poolcache in the open loop. Each figure is the median of several trials.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OpenLoop {
    pub lossless_per_second: f64,
    /// The 50th, 99th and 99.9th percentiles at half of that rate, unless it is zero.
    pub latency_us: Option<[f64; 3]>,
    /// What a flood offered, as a multiple of the closed loop's rate just before.
    pub flood_offered: f64,
    /// What the flood got back, in the same unit.
    pub flood_delivered: f64,
}

/// All that was measured on a row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Figures {
    /// The machine and the build.
    pub setting: String,
    /// How many cores each forwarder had.
    pub cores: usize,
    pub data_bytes: usize,
    /// The share of the time in which poolcache's load had work.
    pub load_busy: f64,
    pub ours: Peak,
    pub peers: BTreeMap<Program, Peak>,
    pub open_loop: Option<OpenLoop>,
    /// The CPU time that the host took during the trials, over their length.
    pub stolen: f64,
}

impl Figures {
    pub fn gbit_per_second(&self) -> f64 {
        self.ours.data_per_second.median * self.data_bytes as f64 * 8e-9
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (program, peak) in [(&Program::Poolcache, &self.ours)].into_iter().chain(&self.peers) {
            let Peak { window, data_per_second, ratio, ns_per_data, cost_ratio } = peak;
            let (name, rate) = (program.name(), data_per_second.median);
            write!(f, "  {name:10}{rate:10.0} Data/s {ns_per_data:8.0} ns  window {window:3}  ")?;
            match program {
                Program::Poolcache => writeln!(
                    f,
                    "load busy {:.0}%, stolen {:.0}%",
                    self.load_busy * 100.0,
                    self.stolen * 100.0
                )?,
                _ => match cost_ratio {
                    Some(cost) => writeln!(f, "ratio {ratio}, of CPU time {cost}")?,
                    None => writeln!(f, "ratio {ratio}")?,
                },
            }
        }
        let Some(open) = self.open_loop else { return Ok(()) };
        write!(f, "  lossless  {:10.0} Data/s", open.lossless_per_second)?;
        if let Some([p50, p99, p999]) = open.latency_us {
            write!(f, "; at half {p50:.1}, {p99:.1} and {p999:.1} µs")?;
        }
        let (offered, delivered) = (open.flood_offered, open.flood_delivered);
        writeln!(f, "; offered {offered:.2} of the peak, it delivers {delivered:.2}")
    }
}

/// Figures by the name of their row.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Results(BTreeMap<String, Figures>);

impl Results {
    /// Empty if there is no such file.
    pub fn read(path: &Path) -> Result<Self> {
        let failed = || format!("cannot read {}; remove it to start anew", path.display());
        match fs::read_to_string(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Self::default()),
            text => {
                let text = text.with_context(failed)?;
                serde_json::from_str(text.trim_start_matches('\u{feff}')).with_context(failed)
            }
        }
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let write = || {
            fs::create_dir_all(path.parent().unwrap_or(path))?;
            fs::write(path, serde_json::to_string_pretty(self)? + "\n")
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn get(&self, row: &Row) -> Option<&Figures> {
        self.0.get(&row.to_string())
    }

    pub fn put(&mut self, row: &Row, figures: Figures) {
        self.0.insert(row.to_string(), figures);
    }

    /// The rows of a single node that have figures, in the order of the matrix.
    pub fn rows(&self) -> impl Iterator<Item = (Row, &Figures)> {
        self.all_rows().filter(|(row, _)| row.pool.is_none())
    }

    /// The same as [`Self::rows`], with the rows of pools.
    pub fn all_rows(&self) -> impl Iterator<Item = (Row, &Figures)> {
        Row::all().into_iter().filter_map(|row| Some((row, self.get(&row)?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_without_a_ratio_is_left_out_of_the_quartiles() {
        let spread = Spread::of([5.0, f64::INFINITY, 1.0, 3.0, f64::NAN, 2.0, 4.0]);
        assert_eq!(spread, Some(Spread { low: 2.0, median: 3.0, high: 4.0 }));
        assert_eq!(Spread::of([1.0, 2.0]).unwrap().median, 1.5);
        assert_eq!(Spread::of([f64::NAN]), None);
    }
}
