//! `poolcache replay`: plays a trace through the engine, and reports hits and speed.

mod curve;
mod json;
mod outcome;
mod progress;
mod table;

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::bail;
use poolcache_dataplane::{Capacity, Policy};
use poolcache_replay::Settings;
use poolcache_tables::system::peak_resident_bytes;
use poolcache_traces::{Column, Format, Options, Trace, read_prefixes};

use self::outcome::Outcome;
use crate::{interrupt, print};

/// Push a request log or an NDN capture through the engine; report hits and the cost of a packet
#[derive(clap::Args)]
#[command(after_help = "Examples:
  poolcache replay access.log.gz --cache 10000 --policy s3fifo
  poolcache replay access.log.gz --pool 4 --cache 2500
  poolcache replay link.pcapng --json
  poolcache replay requests.csv --name-column url --curve --policy lru,sieve --out plots")]
pub struct Args {
    /// A request log or a capture, plain or compressed; `-` is standard input
    trace: PathBuf,
    /// The size of the whole cache, or of each member's: packets (10000) or bytes (512MiB)
    #[arg(long, value_name = "SIZE", default_value = "65536")]
    cache: Capacity,
    /// What leaves a full cache; `poolcache list` names them. With --curve, several between commas
    #[arg(long, value_name = "NAME", default_value = "lru", value_delimiter = ',')]
    policy: Vec<Policy>,
    /// Play through a pool of so many members. A logged client keeps to one; other rows go to each in turn
    #[arg(long, value_name = "N")]
    pool: Option<usize>,
    /// How the members cache: pool, the paper's poolcache, or lce for the same nodes apart [default:
    /// pool with --pool]
    #[arg(long, value_name = "NAME")]
    scheme: Option<String>,
    /// Do not compare a pool with the same nodes apart, which takes as much memory again
    #[arg(long, requires = "pool")]
    no_apart: bool,
    /// Worker threads, each with a shard of the cache
    #[arg(long, value_name = "N", default_value_t = 1)]
    workers: usize,
    /// The most requests outstanding; 1 gives the hits of a textbook cache [default: 32, or 512 for
    /// each of several workers; in a pool 256 for each member's worker; 1 with --curve]
    #[arg(long, value_name = "N")]
    window: Option<usize>,
    /// Prefixes or domain names, one a line, to route beside the default route
    #[arg(long, value_name = "FILE")]
    fib: Option<PathBuf>,
    /// Play the trace so many times through the same tables, from memory
    #[arg(long, value_name = "N", default_value_t = 1)]
    loops: u64,
    /// The payload of the origin's Data
    #[arg(long, value_name = "BYTES", default_value_t = 100)]
    payload: usize,
    /// Fetch each object in segments of this size, by its logged size
    #[arg(long, value_name = "BYTES")]
    segment: Option<NonZeroU64>,
    /// pcap, pcapng, weblog, table, keys or oracle-general [default: recognised from the content]
    #[arg(long, value_name = "NAME")]
    format: Option<Format>,
    /// A table's key column: a header, or a number from 1
    #[arg(long, value_name = "COLUMN")]
    name_column: Option<Column>,
    /// Split the cost into parse, hash, lookup, forward and emit
    #[arg(long, conflicts_with = "curve")]
    stages: bool,
    /// Plot the hit ratio against the cache size
    #[arg(long, conflicts_with = "cache")]
    curve: bool,
    /// Write the curve to curve.svg and curve.csv in this folder
    #[arg(long, value_name = "DIR", requires = "curve")]
    out: Option<PathBuf>,
    /// Leave the workers' CPUs to the scheduler
    #[arg(long)]
    no_pin: bool,
    /// The seed of the name hash and of the random policy
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Args {
    fn settings(&self) -> anyhow::Result<Settings> {
        if self.policy.len() > 1 && !self.curve {
            bail!("a replay has one policy; add --curve to compare several");
        }
        let mut settings = Settings::default();
        settings.capacity = self.cache;
        settings.policy = self.policy.first().copied().unwrap_or_default();
        settings.workers = self.workers;
        settings.window = self.window.or(self.curve.then_some(1));
        settings.prefixes = self.fib.as_deref().map(read_prefixes).transpose()?.unwrap_or_default();
        settings.loops = self.loops;
        settings.payload = self.payload;
        settings.stages = self.stages;
        settings.pin = !self.no_pin;
        settings.seed = self.seed;
        settings.pool = self.pool;
        settings.scheme = self.scheme.clone();
        settings.compare_apart = !self.no_apart;
        Ok(settings)
    }
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let settings = args.settings()?;
    if let Some(folder) = &args.out {
        curve::prepare(folder)?;
    }
    let interrupted = interrupt::flag()?;
    let options = Options {
        format: args.format,
        name_column: args.name_column.clone(),
        segment: args.segment,
        stop: Some(interrupted.clone()),
    };
    let mut trace = Trace::open(&args.trace, &options)?;
    let bar = progress::bar();
    let on_progress = |step| {
        progress::show(&bar, step);
        !interrupted.load(Relaxed)
    };
    if args.curve {
        let points = poolcache_replay::curve(&mut trace, &settings, &args.policy, on_progress)?;
        drop(bar);
        trace.warnings().iter().for_each(|warning| print::warning(warning));
        trace.skipped().iter().for_each(|skipped| print::warning(&skipped.to_string()));
        let is_partial = interrupted.load(Relaxed);
        if is_partial {
            print::warning("interrupted; the curve has the sizes that were finished");
        }
        return curve::show(&points, is_partial, args.out.as_deref(), args.json);
    }
    let report = &poolcache_replay::replay(&mut trace, &settings, on_progress)?;
    drop(bar);
    report.warnings.iter().for_each(|warning| print::warning(warning));
    if report.is_partial {
        print::warning("interrupted; the report covers what was replayed so far");
    }
    let peak_resident_bytes = peak_resident_bytes();
    let outcome = Outcome { trace: &trace, settings: &settings, report, peak_resident_bytes };
    if args.json {
        print::json(&json::report(&outcome))
    } else {
        print::text(&table::report(&outcome))
    }
}
