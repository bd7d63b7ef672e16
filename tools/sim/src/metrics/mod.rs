//! What is measured in a run. A new metric is one line of [`METRICS`].

mod outcome;

pub(crate) use outcome::Outcome;
use outcome::{mean_latency, ratio};

/// A number that every run yields.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Metric {
    /// Its name in JSON and CSV.
    pub key: &'static str,
    /// Its name for people, with its unit.
    pub label: &'static str,
    pub visibility: Visibility,
    /// Returns `None` if the metric does not apply to the run.
    pub measure: fn(&Outcome<'_>) -> Option<f64>,
}

/// Where a metric appears. Every metric is also in JSON, CSV and the report's full table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Visibility {
    /// In the terminal's table, and plotted.
    Always,
    /// Like `Always`, unless it is 0 for every combination.
    IfAny,
    Plotted,
    Listed,
}

const fn metric(
    key: &'static str,
    label: &'static str,
    visibility: Visibility,
    measure: fn(&Outcome<'_>) -> Option<f64>,
) -> Metric {
    Metric { key, label, visibility, measure }
}

use Visibility::{Always, IfAny, Listed, Plotted};

/// Every metric, in the order of the reports.
#[rustfmt::skip]
pub(crate) const METRICS: &[Metric] = &[
    metric("requests", "Requests", Listed, |o| number(o.counts.requests)),
    metric("hits", "Hits", Listed, |o| number(o.hits())),
    metric("hit_ratio", "Hit ratio", Always, |o| o.share(o.hits())),
    metric("server_hit_ratio", "Server hit ratio", Plotted, |o| o.share(o.counts.from_producers)),
    metric("edge_hit_ratio", "Edge hit ratio", Always, |o| o.share(o.counts.at_edge)),
    metric("aggregated_ratio", "Joined ratio", IfAny, |o| o.share(o.counts.aggregated)),
    metric("latency_ms", "Latency, ms", Always, |o| o.over_consumers(|a| a.latency_ms)),
    metric("request_latency_ms", "Latency over all requests, ms", Listed, |o| o.latency_ms()),
    metric("object_latency_ms", "Object latency, ms", IfAny, |o| mean_latency(o.counts.objects)),
    metric("hop_reduction", "Hop reduction", Always, |o| Some(1.0 - o.over_consumers(|a| a.hop_share)?)),
    metric("stretch", "Stretch", Always, |o| ratio(o.counts.hops, o.counts.producer_hops)),
    metric("evictions", "Evictions", Always, |o| number(o.routers.iter().map(|s| s.evictions).sum())),
    metric("redundancy", "Redundancy", Plotted, |o| number(o.redundancy())),
    metric("diversity", "Diversity", Plotted, |o| o.diversity()),
    metric("copies", "Copies held", Listed, |o| number(o.copies(|_| true))),
    metric("copies_outside_pools", "Copies outside pools", Listed, |o| number(o.copies(|pool| pool.is_none()))),
    metric("caches_used", "Caches used", Listed, |o| number(o.caches().count() as u64)),
    metric("cache_cost", "Cache cost", Plotted, |o| Some(o.latency_ms()? + o.storage_cost())),
    metric("link_load_mean", "Mean link load, B/s", Plotted, |o| o.rate(o.total(|l| l.bytes) as f64 / o.links.len() as f64)),
    metric("link_load_max", "Busiest link, B/s", Plotted, |o| o.rate(o.links.iter().map(|l| l.bytes).max()? as f64)),
    metric("node_load_max", "Busiest router, Interests/s", Plotted, |o| o.busiest_router()),
    metric("member_load_max", "Busiest pool member, Interests/s", Plotted, |o| o.busiest_member()),
    metric("member_hit_share", "Busiest member's share of its pool's hits", Plotted, |o| o.member_hit_share()),
    metric("loss_ratio", "Loss ratio", IfAny, |o| o.loss_ratio()),
    metric("unanswered_ratio", "Requests given up", Listed, |o| o.share(o.counts.given_up)),
    metric("wrong_answers", "Wrong answers", IfAny, |o| number(o.counts.wrong)),
    metric("retransmissions", "Retransmissions", IfAny, |o| number(o.counts.retransmissions)),
    metric("nacks", "Nacks to consumers", Listed, |o| number(o.counts.nacks)),
    metric("packets", "Packets on links", Listed, |o| number(o.total(|l| l.packets))),
    metric("link_drops", "Packets lost on links", Listed, |o| number(o.total(|l| l.dropped))),
    metric("duplicate_data", "Data that came twice", Listed, |o| number(o.routers.iter().map(|s| s.duplicates).sum())),
    metric("router_drops", "Packets dropped by routers", Listed, |o| number(o.routers.iter().map(|s| s.drops).sum())),
    metric("signalling_ratio", "Signalling ratio", IfAny, |o| ratio(o.control.packets + o.floods(), o.total(|l| l.packets)).map(|share| share.min(1.0))),
    metric("signalling_bytes", "Signalling, bytes", Listed, |o| number(o.control.bytes)),
    metric("flood_ratio", "Flood ratio", Listed, |o| o.sensors.as_ref().and(ratio(o.floods(), o.total(|l| l.packets)))),
    metric("validity", "Validity", Always, |o| o.sensors.as_ref().and_then(|s| ratio(s.valid_cached, s.cached).or(ratio(s.valid_answers, s.answers)))),
    metric("validity_overall", "Validity of all answers", Listed, |o| o.sensors.as_ref().and_then(|s| ratio(s.valid_answers, s.answers))),
    metric("age_s", "Age of data, s", Plotted, |o| o.sensors.as_ref().filter(|s| s.answers > 0).map(|s| s.age_seconds / s.answers as f64)),
    metric("wake_ups", "Sensor wake-ups", Plotted, |o| number(o.sensors.as_ref()?.wake_ups)),
    metric("energy_mj", "Sensor energy, mJ", Always, |o| Some(o.sensors.as_ref()?.energy_mj())),
    metric("radio_energy_mj", "Energy of all links, mJ", Plotted, |o| Some(o.sensors.as_ref()?.radio_mj(o.total(|l| l.bytes)))),
];

fn number(count: u64) -> Option<f64> {
    Some(count as f64)
}
