//! `poolcache gen`: writes a synthetic workload.

use std::path::PathBuf;

use poolcache_traces::read_prefixes;
use poolcache_traces::workload::{Workload, generate_file};

/// Write a seeded workload as a request log or a capture
#[derive(clap::Args)]
#[command(after_help = "Examples:
  poolcache gen --requests 1000000 --names 100000 --alpha 0.8 --out zipf.csv.gz
  poolcache gen --alpha 0 | poolcache replay - --cache 10000")]
pub struct Args {
    /// How many requests to write
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    requests: u64,
    /// How many names to draw them from
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    names: u64,
    /// Zipf's exponent; 0 is uniform
    #[arg(long, value_name = "X", default_value_t = 0.8, allow_negative_numbers = true)]
    alpha: f64,
    /// The same seed gives the same requests
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Spread the names under these prefixes or domain names, one a line
    #[arg(long, visible_alias = "fib", value_name = "FILE")]
    prefixes: Option<PathBuf>,
    /// Where to write. The ending chooses the format: .txt, .csv, .tsv, .log, .pcap or .pcapng, then
    /// .gz or .zst. `-` is standard output
    #[arg(long, value_name = "FILE", default_value = "-")]
    out: PathBuf,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let Args { requests, names, alpha, seed, .. } = *args;
    let prefixes = args.prefixes.as_deref().map(read_prefixes).transpose()?.unwrap_or_default();
    Ok(generate_file(&Workload { requests, names, alpha, seed, prefixes }, &args.out)?)
}
