//! `poolcache status`: what a running node, and its pool, are doing.

use std::fmt::Write;
use std::io::IsTerminal;
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use anyhow::{Context, Result};
use poolcache_daemon::status::{MemberCounters, PoolStatus, Status};
use poolcache_daemon::{DEFAULT_METRICS, fetch_pool, fetch_status};

use crate::print;

/// The busiest faces are shown; `--json` has them all.
const FACES: usize = 12;
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

/// Show what a running node is doing, and its whole pool if it is in one
#[derive(clap::Args)]
#[command(after_help = "Examples:
  poolcache status --watch
  poolcache status 127.0.0.1:9364 --json")]
pub struct Args {
    /// The node's `metrics` address
    #[arg(value_name = "HOST:PORT", default_value_t = DEFAULT_METRICS, value_parser = address)]
    node: SocketAddr,
    /// Keep it on screen, with rates, once a second
    #[arg(short, long)]
    watch: bool,
    /// Print a JSON object; with --watch, one a line
    #[arg(long)]
    json: bool,
}

/// Reads `HOST:PORT`, or the URL of a page there.
pub fn address(text: &str) -> Result<SocketAddr> {
    let authority = text.trim_start_matches("http://").split('/').next().unwrap_or_default();
    let found = authority.to_socket_addrs().ok().and_then(|mut found| found.next());
    found.with_context(|| format!("write the node's `metrics` address, like {DEFAULT_METRICS}"))
}

fn fetch(node: SocketAddr) -> Result<Status> {
    let mut status = fetch_status(node)?;
    if let Some(pool) = &mut status.pool {
        *pool = fetch_pool(node)?;
    }
    Ok(status)
}

pub fn run(args: &Args) -> Result<()> {
    let mut latest = fetch(args.node);
    if !args.watch || latest.is_err() {
        let status = latest?;
        return if args.json {
            print::json(&serde_json::to_value(status)?)
        } else {
            print::text(&page(&status, None))
        };
    }
    let (mut earlier, clear) =
        (None, if std::io::stdout().is_terminal() { CLEAR_SCREEN } else { "\n" });
    loop {
        // A node that restarts is watched across the gap.
        print::text(&match (&latest, args.json) {
            (Ok(status), true) => format!("{}\n", serde_json::to_string(status)?),
            (Ok(status), false) => format!("{clear}{}", page(status, earlier.as_ref())),
            (Err(error), true) => {
                format!("{}\n", serde_json::json!({ "error": format!("{error:#}") }))
            }
            (Err(error), false) => format!("{clear}{error:#}\n"),
        })?;
        std::thread::sleep(Duration::from_secs(1));
        earlier = std::mem::replace(&mut latest, fetch(args.node)).ok();
    }
}

/// Aligns cells, the first `texts` columns to the left and the rest to the right. Text from the
/// node loses its control characters here.
pub fn table(rows: &[Vec<String>], texts: usize) -> String {
    let width = |column| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell: &String| cell.chars().count())
            .max()
    };
    let widths: Vec<_> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate();
        let cells =
            cells.map(
                |(at, (cell, &w))| {
                    if at < texts { format!("{cell:<w$}") } else { format!("{cell:>w$}") }
                },
            );
        cells.collect::<Vec<_>>().join("  ").trim_end().replace(char::is_control, "\u{fffd}") + "\n"
    };
    rows.iter().map(line).collect()
}

macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}

fn percent(part: u64, whole: u64) -> String {
    if whole == 0 { "-".into() } else { format!("{:.1}%", 100.0 * part as f64 / whole as f64) }
}

fn size(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10).min(4);
    let (amount, decimals) = (bytes as f64 / 1024f64.powi(power as i32), usize::from(power > 0));
    format!("{amount:.decimals$} {}", ["B", "KiB", "MiB", "GiB", "TiB"][power as usize])
}

fn page(now: &Status, earlier: Option<&Status>) -> String {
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
    rows.extend(faces.iter().take(FACES).map(|face| {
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
    if faces.len() > FACES {
        rows.push(row!["", format!("and {} more", faces.len() - FACES)]);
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
