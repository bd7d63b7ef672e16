//! Measures `poolcache run` on each kind of face beside the peers that are on PATH, and writes the
//! tables and plots of docs/performance.md.

mod echo;
mod launch;
mod measure;
mod page;
mod pool;
mod programs;
mod relay;
mod results;
mod row;
mod setup;
mod steal;
mod under_test;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use poolcache_tests::{isolated, poolcache_binary};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::results::Results;
use crate::row::Row;
use crate::setup::{CpuAssignment, Setup};

/// Measures poolcache beside NFD, ndn-rs and dpdk-testpmd. It needs root and two CPUs.
#[derive(Parser)]
struct Arguments {
    /// The rows to measure, by any parts of their names: `memif`, `hits/1200`, `pool`, or `targets`. All if none.
    rows: Vec<String>,
    /// Print the names of these rows, and measure nothing.
    #[arg(long)]
    list: bool,
    /// Skip the rows that the results have already.
    #[arg(long)]
    resume: bool,
    /// Measure the closed loop only, without loss, latency and overload.
    #[arg(long)]
    peak_only: bool,
    /// How many turns each program has in the closed loop.
    #[arg(long, default_value_t = 15, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// How often a trial is tried, at most, while a virtual machine's host takes the CPUs away.
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..))]
    attempts: u16,
    /// The file that keeps the results. A row that is measured replaces its earlier figures.
    #[arg(long, default_value = "target/matrix.json")]
    results: PathBuf,
    /// Write all the results between this page's markers, and plots into figures/performance beside it.
    #[arg(long)]
    page: Option<PathBuf>,
    /// Measure beside this other build of poolcache, in place of the peers.
    #[arg(long, value_name = "PROGRAM", conflicts_with = "page")]
    baseline: Option<PathBuf>,
    /// Be the relay, from the first address to the second.
    #[arg(long, hide = true, num_args = 2)]
    relay: Vec<SocketAddr>,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if let [listen, producer] = arguments.relay[..] {
        return relay::run(listen, producer).context("the relay failed");
    }
    let mut rows = Row::select(&arguments.rows)?;
    if arguments.list {
        rows.iter().for_each(|row| println!("{row}"));
        return Ok(());
    }
    let mut results = Results::read(&arguments.results)?;
    rows.retain(|row| !(arguments.resume && results.get(row).is_some()));
    let failures = measure_all(&rows, &arguments, &mut results)?;
    if let Some(page) = &arguments.page {
        page::update(page, &results)?;
    }
    ensure!(failures == 0, "{failures} of {} rows could not be measured", rows.len());
    Ok(())
}

/// Saves the results after each row, and returns how many rows failed.
fn measure_all(rows: &[Row], arguments: &Arguments, results: &mut Results) -> Result<usize> {
    if rows.is_empty() {
        return Ok(0);
    }
    // A signal must unwind, or paused programs and a namespace would stay behind.
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone())?;
    }
    let setup = Setup {
        poolcache: poolcache_binary()?,
        baseline: arguments.baseline.clone(),
        cpus: CpuAssignment::allowed()?,
        rounds: arguments.rounds.into(),
        attempts: arguments.attempts.into(),
        peak_only: arguments.peak_only,
        stop: &stop,
    };
    let mut failures = 0;
    for row in rows {
        let began = Instant::now();
        let outcome = isolated(|| measure::row(row, &setup));
        setup.check_not_stopped()?;
        match outcome {
            Ok(figures) => {
                println!("{row} ({:.1} s)\n{figures}", began.elapsed().as_secs_f64());
                results.put(row, figures);
                results.write(&arguments.results)?;
            }
            Err(error) => {
                eprintln!("{row}: {error:#}");
                failures += 1;
            }
        }
    }
    Ok(failures)
}
