//! Formats a node's status as text.

use std::fmt::Write;

use indicatif::HumanBytes;
use poolcache_daemon::status::{MemberCounters, PoolStatus, Status};

use crate::print::table;

/// The busiest faces are shown; `--json` has them all.
const MAX_FACES: usize = 12;

macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}

fn percent(part: u64, whole: u64) -> String {
    if whole == 0 { "-".into() } else { format!("{:.1}%", 100.0 * part as f64 / whole as f64) }
}

fn size(bytes: u64) -> String {
    HumanBytes(bytes).to_string()
}

/// The whole page. Given an `earlier` status, it also shows the rate since then.
pub fn page(now: &Status, earlier: Option<&Status>) -> String {
    let (cache, up) = (&now.cache, now.uptime_seconds as u64);
    let limit = cache
        .capacity_bytes
        .map_or(format!("{} packets", cache.capacity_packets.unwrap_or(0)), size);
    let off = [(cache.admit, ", not admitting"), (cache.serve, ", not serving")]
        .map(|(on, text)| if on { "" } else { text });
    let drops = now
        .drops
        .iter()
        .filter(|(_, count)| **count > 0)
        .map(|(why, count)| format!("{why} {count}"));
    let drops = drops.reduce(|all, next| all + ", " + &next);
    let uptime =
        format!("{}d {:02}:{:02}:{:02}", up / 86_400, up / 3600 % 24, up / 60 % 60, up % 60);
    let mut rows = vec![
        row![
            "node",
            format!(
                "poolcache {}, up {uptime}, {} resident",
                now.version,
                size(now.resident_bytes)
            )
        ],
        row!["workers", format!("{} on {}", now.workers, now.io)],
        row!["listening", now.listen.join(" ")],
        row![
            "cache",
            format!(
                "{} packets in {}, of {limit} ({}, {}{})",
                cache.entries,
                size(cache.bytes),
                cache.policy,
                cache.scheme,
                off.concat()
            )
        ],
        row![
            "requests",
            format!(
                "{}: {} hits ({}), {} aggregated, {} misses",
                now.requests,
                now.hits,
                percent(now.hits, now.requests),
                now.aggregated,
                now.misses
            )
        ],
        row![
            "tables",
            format!(
                "{} pending, {} prefixes, {} faces",
                now.pit_entries,
                now.fib_entries,
                now.faces.len()
            )
        ],
        row!["drops", drops.as_deref().unwrap_or("none")],
    ];
    if let Some(earlier) = earlier.filter(|earlier| earlier.uptime_seconds < now.uptime_seconds) {
        let [requests, hits] =
            [now.requests.saturating_sub(earlier.requests), now.hits.saturating_sub(earlier.hits)];
        let rate = requests as f64 / (now.uptime_seconds - earlier.uptime_seconds);
        rows.push(row![
            "now",
            format!("{rate:.0} requests a second, hits {}", percent(hits, requests))
        ]);
    }
    let mut page = table(&rows, 2);
    if !now.faces.is_empty() {
        let _ = write!(page, "\n{}", faces(now));
    }
    if let Some(pool) = &now.pool {
        let _ = write!(page, "\n{}", members(pool));
    }
    page
}

fn faces(status: &Status) -> String {
    let mut faces: Vec<_> = status.faces.iter().collect();
    faces
        .sort_by_key(|face| std::cmp::Reverse(face.received_bytes.saturating_add(face.sent_bytes)));
    let mut rows = vec![row![
        "face",
        "remote",
        "Interests in",
        "out",
        "Data in",
        "out",
        "Nacks in",
        "out",
        "bytes in",
        "out"
    ]];
    rows.extend(faces.iter().take(MAX_FACES).map(|face| {
        let (got, sent) = (face.received, face.sent);
        let bytes = [face.received_bytes, face.sent_bytes].map(size);
        row![
            face.id,
            face.remote,
            got.interests,
            sent.interests,
            got.data,
            sent.data,
            got.nacks,
            sent.nacks,
            bytes[0],
            bytes[1]
        ]
    }));
    if faces.len() > MAX_FACES {
        rows.push(row!["", format!("and {} more", faces.len() - MAX_FACES)]);
    }
    table(&rows, 2)
}

fn members(pool: &PoolStatus) -> String {
    let figures = |c: MemberCounters| {
        [c.entries, c.requests, c.local_hits, c.redirected, c.remote_hits, c.fallbacks]
    };
    let mut rows = vec![row![
        "member",
        "address",
        "state",
        "weight",
        "share",
        "cached",
        "requests",
        "local hits",
        "redirected",
        "remote hits",
        "fallbacks"
    ]];
    let mut totals = [0u64; 6];
    for member in &pool.members {
        let name = format!("{}{}", member.name, if member.name == pool.node { " *" } else { "" });
        let mut row = row![
            name,
            member.address,
            member.state,
            member.weight,
            format!("{:.1}%", 100.0 * member.share)
        ];
        for (total, figure) in
            totals.iter_mut().zip(member.counters.map(figures).into_iter().flatten())
        {
            *total = total.saturating_add(figure);
            row.push(figure.to_string());
        }
        row.resize(rows[0].len(), "-".into());
        rows.push(row);
    }
    rows.push(
        [row!["pool", "", "", "", ""], totals.map(|total| total.to_string()).into()].concat(),
    );
    let [_, requests, local, _, remote, _] = totals;
    format!(
        "{}the pool's caches answered {} of its requests\n",
        table(&rows, 3),
        percent(local.saturating_add(remote), requests)
    )
}
