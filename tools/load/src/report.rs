//! The results of a run, and their text form.

use std::collections::BTreeMap;
use std::fmt;

use hdrhistogram::Histogram;
use serde::Serialize;

/// The time from an Interest to its Data, in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[allow(missing_docs)]
pub struct Latency {
    pub min: f64,
    pub mean: f64,
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

impl Latency {
    pub(crate) fn of(nanos: &Histogram<u64>) -> Option<Self> {
        let at = |quantile| nanos.value_at_quantile(quantile) as f64 / 1e3;
        let [min, p50, p90, p99, p999, max] = [0.0, 0.5, 0.9, 0.99, 0.999, 1.0].map(at);
        (!nanos.is_empty()).then(|| Self {
            min,
            mean: nanos.mean().round() / 1e3,
            p50,
            p90,
            p99,
            p999,
            max,
        })
    }
}

/// What the consumer saw. `sent` is the sum of `data`, `nacks` and `lost`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct ConsumerReport {
    /// From the first Interest until sending ended or the last Data came, whichever is later.
    pub seconds: f64,
    /// The Interests that were sent.
    pub sent: u64,
    /// Data that answered an Interest and was right in every byte.
    pub data: u64,
    /// Interests that were refused.
    pub nacks: u64,
    /// Interests with no right answer in their lifetime.
    pub lost: u64,
    /// Packets that no producer of this run made.
    pub wrong: u64,
    /// Right answers that nothing waited for: late ones and duplicates.
    pub unexpected: u64,
    /// Data that carried a congestion mark.
    pub congestion_marks: u64,
    /// Nacks and lost Interests, as a share of those sent.
    pub loss_ratio: f64,
    /// The load that was offered. In an open loop it falls short of the rate if this end is too slow.
    pub interests_per_second: f64,
    /// The load that was carried.
    pub data_per_second: f64,
    /// The length of each Data packet.
    pub data_bytes: usize,
    /// The throughput of whole Data packets, without link headers.
    pub gbit_per_second: f64,
    /// None if no Data came.
    pub latency_us: Option<Latency>,
}

/// The result of a [flood](crate::Load::flood).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Flood {
    /// The load that was offered, with what this end's full queues dropped.
    pub interests_per_second: f64,
    /// Data that was right in every byte.
    pub data_per_second: f64,
    /// Packets that no producer of this run made.
    pub wrong: u64,
}

/// What the producer saw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ProducerReport {
    /// Interests that it answered.
    pub answered: u64,
    /// Interests that no consumer of this tool made.
    pub ignored: u64,
    /// Interests that it dropped because it could not answer within half of their lifetime.
    pub shed: u64,
}

/// The result of a run, without its warm-up. It prints as a table.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Report {
    /// None for a producer alone.
    pub consumer: Option<ConsumerReport>,
    /// None for a consumer alone.
    pub producer: Option<ProducerReport>,
    /// With both roles, the share of the Data that the producer was not asked for.
    pub hit_ratio: Option<f64>,
    /// The share of the time in which this end had work. Near 1, it may be what limits the rate.
    pub busy_ratio: f64,
    /// What this end's own faces dropped, by reason: loss that is not the forwarder's.
    pub drops: BTreeMap<&'static str, u64>,
    /// Whether the run was stopped before its end.
    pub interrupted: bool,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut row = |label: &str, value: &dyn fmt::Display, unit: &str| {
            writeln!(f, "{}", format!("{label:<22}{:>14} {unit}", value.to_string()).trim_end())
        };
        let percent = |ratio: f64| format!("{:.3}", ratio * 100.0);
        if let Some(seen) = &self.consumer {
            row("Data", &format_args!("{:.0}", seen.data_per_second), "a second")?;
            let size = format!("Gbit/s in packets of {} bytes", seen.data_bytes);
            row("", &format_args!("{:.3}", seen.gbit_per_second), &size)?;
            row("Interests", &format_args!("{:.0}", seen.interests_per_second), "a second")?;
            row("Loss", &percent(seen.loss_ratio), "%")?;
            if let Some(Latency { p50, p90, p99, p999, max, .. }) = seen.latency_us {
                for (label, micros) in [
                    ("Latency, median", p50),
                    ("  90%", p90),
                    ("  99%", p99),
                    ("  99.9%", p999),
                    ("  highest", max),
                ] {
                    row(label, &format_args!("{micros:.1}"), "µs")?;
                }
            }
            row("Sent", &seen.sent, &format!("in {:.2} s", seen.seconds))?;
            for (label, count) in [
                ("  answered", seen.data),
                ("  refused by Nack", seen.nacks),
                ("  lost", seen.lost),
                ("Wrong packets", seen.wrong),
                ("Late or twice", seen.unexpected),
                ("Congestion marks", seen.congestion_marks),
            ] {
                row(label, &count, "")?;
            }
        }
        if let Some(seen) = &self.producer {
            row("Producer answered", &seen.answered, "")?;
            row("Producer ignored", &seen.ignored, "")?;
            row("Producer shed", &seen.shed, "")?;
        }
        if let Some(ratio) = self.hit_ratio {
            row("Cache hits", &percent(ratio), "%")?;
        }
        for (reason, count) in &self.drops {
            row("Dropped at this end", count, reason)?;
        }
        row("This end was busy", &format_args!("{:.0}", self.busy_ratio * 100.0), "% of the time")
    }
}
