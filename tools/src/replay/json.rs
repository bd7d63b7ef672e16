//! Formats a replay's report as JSON.

use poolcache_replay::{PoolReport, Report};
use poolcache_traces::Place;
use serde_json::{Value, json};

use super::outcome::Outcome;

pub(super) fn report(
    &Outcome { trace, settings, report, peak_resident_bytes }: &Outcome<'_>,
) -> Value {
    let (counters, usage, bursts) = (&report.counters, &report.usage, &report.bursts);
    let share = |packets: u64| packets as f64 / counters.packets().max(1) as f64;
    let workers = report.workers.iter().map(|worker| {
        json!({
            "cpu": worker.cpu,
            "packets": worker.packets,
            "share": share(worker.packets),
            "cached_packets": worker.cached_packets,
        })
    });
    let stages = report.stages.map(|stages| {
        json!({
            "parse": stages.parse,
            "hash": stages.hash,
            "lookup": stages.lookup,
            "forward": stages.forward,
            "emit": stages.emit,
        })
    });
    let place = |place: Place| Value::from(place.to_string());
    let mut all = json!({
        "format": trace.format().name(),
        "cache": settings.capacity.to_string(),
        "policy": settings.policy.name(),
        "window": (!trace.is_capture() || report.pool.is_some()).then_some(report.window),
        "loops": settings.loops,
        "requests": counters.requests(),
        "hits": counters.hits,
        "aggregated": counters.aggregated,
        "misses": counters.misses,
        "hit_ratio": report.hit_ratio(),
        "evictions": counters.evictions,
        "bytes_from_cache": report.bytes_from_cache,
        "interests": counters.interests,
        "data": counters.data,
        "nacks": counters.nacks,
        "management": counters.management,
        "skipped": Value::from_iter(report.skipped.iter().map(|s| (s.reason, s.count))),
        "first_skipped": Value::from_iter(report.skipped.iter().map(|s| (s.reason, place(s.first)))),
        "drops": Value::from_iter(counters.drops.iter().map(|(reason, count)| (reason.name(), count))),
        "first_dropped": Value::from_iter(report.first_damaged.iter().map(|d| (d.0.name(), place(d.1)))),
        "seconds": report.elapsed.as_secs_f64(),
        "packets_per_second": report.packets_per_second(),
        "ns_per_packet": report.ns_per_packet(),
        "burst_ns_per_packet": {
            "p50": bursts.p50, "p90": bursts.p90, "p99": bursts.p99, "p999": bursts.p999, "max": bursts.max,
        },
        "stages": stages,
        "workers": Vec::from_iter(workers),
        "memory": {
            "cached_packets": usage.cached_packets,
            "cached_bytes": usage.cached_bytes,
            "table_bytes": usage.table_bytes,
            "peak_resident_bytes": peak_resident_bytes,
        },
        "warnings": report.warnings,
        "interrupted": report.is_partial,
    });
    all["scheme"] = report.scheme.into();
    all["origin_requests"] = report.origin_requests.into();
    all["ns_per_request"] = report.ns_per_request().into();
    if let Some(pool) = &report.pool {
        add_pool(&mut all, report, pool);
    }
    all
}

fn add_pool(all: &mut Value, report: &Report, pool: &PoolReport) {
    let members = pool.members.iter().map(|member| {
        json!({
            "requests": member.requests,
            "hits": member.hits,
            "remote_requests": member.remote_requests,
            "cached_packets": member.cached_packets,
        })
    });
    all["members"] = members.collect();
    all["between_members"] = json!({ "packets": pool.packets, "bytes": pool.bytes });
    if let Some(apart) = pool.apart {
        all["apart"] = json!({
            "hits": apart.hits,
            "hit_ratio": apart.hits as f64 / report.counters.requests().max(1) as f64,
            "origin_requests": apart.origin_requests,
        });
    }
}
