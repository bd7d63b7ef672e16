//! Formats a replay's report as a table.

use indicatif::{HumanBytes, HumanCount};
use poolcache_dataplane::Capacity;
use poolcache_replay::{PoolReport, Report};

use super::outcome::Outcome;
use crate::print::table;

/// Lines of a label, a figure and a remark.
#[derive(Default)]
struct Rows(String);

impl Rows {
    fn add(&mut self, label: &str, figure: impl ToString, remark: &str) {
        let line = format!("{label:<28}{:>15}  {remark}", figure.to_string());
        self.0.extend([line.trim_end(), "\n"]);
    }

    fn count(&mut self, label: &str, count: u64, remark: &str) {
        self.add(label, HumanCount(count), remark);
    }

    fn part(&mut self, label: &str, count: u64, of: u64) {
        self.count(label, count, &format!("{:5.1}%", 100.0 * count as f64 / of.max(1) as f64));
    }

    fn gap(&mut self) {
        self.0.push('\n');
    }
}

pub(super) fn report(
    &Outcome { trace, settings, report, peak_resident_bytes }: &Outcome<'_>,
) -> String {
    let unit = if matches!(settings.capacity, Capacity::Packets(_)) { " packets" } else { "" };
    let window = if trace.is_capture() && report.pool.is_none() {
        String::new()
    } else {
        format!(", window {}", report.window)
    };
    let (description, policy, capacity) = (trace.description(), settings.policy, settings.capacity);
    let caches = match &report.pool {
        Some(pool) => format!("scheme {}, {} {policy} caches", report.scheme, pool.members.len()),
        None if report.scheme == "lce" => format!("{policy} cache"),
        None => format!("scheme {}, {policy} cache", report.scheme),
    };
    let mut rows = Rows(format!("{description}; {caches} of {capacity}{unit}{window}\n\n"));
    counts(&mut rows, report);
    if let Some(pool) = &report.pool {
        rows.gap();
        members(&mut rows, report, pool);
    }
    rows.gap();
    speed(&mut rows, report);
    rows.gap();
    let usage = report.usage;
    rows.count(
        "Cached packets",
        usage.cached_packets,
        &format!("in {}", HumanBytes(usage.cached_bytes)),
    );
    rows.add("Tables, packets included", HumanBytes(usage.table_bytes), "");
    if let Some(bytes) = peak_resident_bytes {
        rows.add("Peak resident memory", HumanBytes(bytes), "");
    }
    rows.0
}

fn counts(rows: &mut Rows, report: &Report) {
    let counters = &report.counters;
    rows.count("Requests", counters.requests(), "");
    rows.part("  hits", counters.hits, counters.requests());
    rows.part("  aggregated", counters.aggregated, counters.requests());
    rows.part("  misses", counters.misses, counters.requests());
    rows.add("Hit ratio", format!("{:.4}", report.hit_ratio()), "");
    rows.add("Served from the cache", HumanBytes(report.bytes_from_cache), "");
    rows.count("Evictions", counters.evictions, "");
    rows.gap();
    rows.count("Interests", counters.interests, "");
    if counters.management > 0 {
        rows.count("  management", counters.management, "not counted as requests");
    }
    rows.count("Data", counters.data, "");
    rows.count("Nacks", counters.nacks, "");
    rows.count("Dropped by the engine", counters.drops.total(), "");
    for (reason, count) in counters.drops.iter() {
        let first = report.first_damaged.iter().find(|damaged| damaged.0 == reason);
        let remark = first.map(|(_, place)| format!("first at {place}")).unwrap_or_default();
        rows.count(&format!("  {}", reason.name()), count, &remark);
    }
    rows.count(
        "Skipped in the trace",
        report.skipped.iter().map(|skipped| skipped.count).sum(),
        "",
    );
    for skipped in &report.skipped {
        rows.count(
            &format!("  {}", skipped.reason),
            skipped.count,
            &format!("first at {}", skipped.first),
        );
    }
}

fn members(rows: &mut Rows, report: &Report, pool: &PoolReport) {
    let mut cells = vec![
        ["Member", "requests", "hits", "asked by others", "cached packets"]
            .map(String::from)
            .to_vec(),
    ];
    for (number, member) in (1..).zip(&pool.members) {
        let figures =
            [number, member.requests, member.hits, member.remote_requests, member.cached_packets];
        cells.push(figures.map(|figure| HumanCount(figure).to_string()).to_vec());
    }
    rows.0 += &table(&cells, 1);
    rows.gap();
    let requests = report.counters.requests();
    rows.count("Packets between members", pool.packets, &format!("in {}", HumanBytes(pool.bytes)));
    rows.part("Requests to the origin", report.origin_requests, requests);
    let Some(apart) = pool.apart else { return };
    rows.part("  from the same nodes apart", apart.origin_requests, requests);
    let label = if report.origin_requests <= apart.origin_requests {
        "  saved by the pool"
    } else {
        "  added by the pool"
    };
    let difference = apart.origin_requests.abs_diff(report.origin_requests);
    let share = 100.0 * difference as f64 / apart.origin_requests.max(1) as f64;
    rows.count(label, difference, &format!("{share:5.1}% of those"));
}

fn speed(rows: &mut Rows, report: &Report) {
    let bursts = report.bursts;
    let spread = format!(
        "over bursts: median {:.0}, 90% {:.0}, 99% {:.0}, 99.9% {:.0}",
        bursts.p50, bursts.p90, bursts.p99, bursts.p999
    );
    rows.count("Packets a second", report.packets_per_second() as u64, "");
    rows.add("Nanoseconds a packet", format!("{:.1}", report.ns_per_packet()), &spread);
    if let Some(s) = report.stages {
        let stages = [
            ("parse", s.parse),
            ("hash", s.hash),
            ("lookup", s.lookup),
            ("forward", s.forward),
            ("emit", s.emit),
        ];
        for (stage, nanos) in stages {
            rows.add(&format!("  {stage}"), format!("{nanos:.1}"), "");
        }
    }
    rows.add("Nanoseconds a request", format!("{:.1}", report.ns_per_request()), "of all workers");
    for (index, worker) in report.workers.iter().enumerate() {
        let cpu = worker.cpu.map(|cpu| format!(" on CPU {cpu}")).unwrap_or_default();
        rows.part(&format!("Worker {index}{cpu}"), worker.packets, report.counters.packets());
    }
}
