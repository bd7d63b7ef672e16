//! What a packet costs the engine: in time beside a memory access, and in instructions.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use poolcache_benches::median;
use poolcache_benches::memory_latency::PointerChase;
use poolcache_benches::workload::{Deployment, RequestMix, Testbed, synthetic_prefixes};
use poolcache_dataplane::Policy;

/// The instructions of a request when they were last accepted, from a release build for x86-64.
const ACCEPTED: [(RequestMix, Deployment, f64); 4] = [
    (RequestMix::Hit, Deployment::Lone(1), 645.0),
    (RequestMix::Miss, Deployment::Lone(1), 2671.0),
    (RequestMix::Hit, POOL, 3924.0),
    (RequestMix::Miss, POOL, 6285.0),
];
const POOL: Deployment = Deployment::Pool(4);
const TOLERANCE: f64 = 1.05;

/// What a packet costs the engine.
#[derive(Parser)]
enum Subcommand {
    /// Time hits and misses on one and two workers, in turns with a dependent memory access
    Time {
        /// Prefixes or domain names to route [default: 100,000 made-up ones]
        #[arg(long)]
        fib: Option<PathBuf>,
        #[arg(long, default_value_t = 1_000_000)]
        names: u64,
        #[arg(long, default_value_t = 61, value_parser = clap::value_parser!(u32).range(1..))]
        rounds: u32,
        #[arg(long, default_value = "lru")]
        policy: Policy,
    },
    /// Time a pool of four in turns with a lone node of four times the size
    Pool {
        #[arg(long, default_value_t = 1_000_000)]
        names: u64,
        #[arg(long, default_value_t = 31, value_parser = clap::value_parser!(u32).range(1..))]
        rounds: u32,
    },
    /// Count a request's instructions with callgrind, and fail if they grew by more than 5%
    Instructions,
    /// Play batches and print their number of requests; for a profiler
    Play {
        load: RequestMix,
        batches: usize,
        #[arg(long, default_value_t = 65536)]
        names: u64,
        #[arg(long, default_value_t = 1)]
        workers: usize,
        /// The number of members
        #[arg(long, conflicts_with = "workers")]
        pool: Option<usize>,
    },
}

fn main() -> Result<()> {
    match Subcommand::parse() {
        Subcommand::Time { fib, names, rounds, policy } => time(fib, names, rounds, policy),
        Subcommand::Pool { names, rounds } => pool(names, rounds),
        Subcommand::Instructions => instructions(),
        Subcommand::Play { load, batches, names, workers, pool } => {
            let deployment = pool.map_or(Deployment::Lone(workers), Deployment::Pool);
            let prefixes = synthetic_prefixes(names as usize / 10);
            println!(
                "{}",
                Testbed::new(load, names, &prefixes, deployment, Policy::default())?
                    .play(batches)?
                    .1
            );
            Ok(())
        }
    }
}

fn time(fib: Option<PathBuf>, names: u64, rounds: u32, policy: Policy) -> Result<()> {
    let read = fib.map(|path| poolcache_traces::read_prefixes(&path)).transpose()?;
    let prefixes = read.unwrap_or_else(|| synthetic_prefixes(100_000));
    let mut chase = PointerChase::new()?;
    println!(
        "{names} names, {} prefixes, {policy}, medians of {rounds} interleaved rounds\n",
        prefixes.len()
    );
    println!(
        "load  memory ns  packet ns  in accesses  two workers ns  speed-up  bytes beyond buffer"
    );
    for load in [RequestMix::Hit, RequestMix::Miss] {
        let [mut one, mut two] = [
            Testbed::new(load, names, &prefixes, Deployment::Lone(1), policy)?,
            Testbed::new(load, names, &prefixes, Deployment::Lone(2), policy)?,
        ];
        // Each measurement starts with untimed batches, which warm the processor's cache again.
        let measure =
            |testbed: &mut Testbed| testbed.ns_per_packet(2).and_then(|_| testbed.ns_per_packet(8));
        let round = |_| Ok([chase.measure(100_000), measure(&mut one)?, measure(&mut two)?]);
        let rounds = (0..rounds).map(round).collect::<Result<Vec<_>>>()?;
        let median_of = |figure: fn([f64; 3]) -> f64| median(rounds.iter().copied().map(figure));
        println!(
            "{:<4}{:>11.1}{:>11.1}{:>13.2}{:>16.1}{:>10.2}{:>21.0}",
            format!("{load:?}").to_lowercase(),
            median_of(|[memory, _, _]| memory),
            median_of(|[_, one, _]| one),
            median_of(|[memory, one, _]| one / memory),
            median_of(|[_, _, two]| two),
            median_of(|[_, one, two]| one / two),
            one.overhead(),
        );
    }
    Ok(())
}

fn pool(names: u64, rounds: u32) -> Result<()> {
    println!("{names} names, medians of {rounds} interleaved rounds, nanoseconds a request\n");
    println!("load  lone node  pool of four  ratio  busiest member");
    for load in [RequestMix::Zipf, RequestMix::Hit, RequestMix::Miss] {
        let testbed = |deployment| {
            Testbed::new(load, names, &synthetic_prefixes(1000), deployment, Policy::default())
        };
        let (mut lone, mut pool) = (testbed(Deployment::Lone(1))?, testbed(POOL)?);
        let measure = |testbed: &mut Testbed| {
            let (took, requests) = testbed.play(2).and_then(|_| testbed.play(8))?;
            anyhow::Ok(took.as_nanos() as f64 / requests as f64)
        };
        let rounds = (0..rounds)
            .map(|_| Ok([measure(&mut lone)?, measure(&mut pool)?]))
            .collect::<Result<Vec<_>>>()?;
        let median_of = |figure: fn([f64; 2]) -> f64| median(rounds.iter().copied().map(figure));
        println!(
            "{:<4}{:>11.1}{:>14.1}{:>7.2}{:>16.2}",
            format!("{load:?}").to_lowercase(),
            median_of(|[lone, _]| lone),
            median_of(|[_, pool]| pool),
            median_of(|[lone, pool]| pool / lone),
            pool.imbalance(),
        );
    }
    Ok(())
}

/// Runs `play` under callgrind, and returns its instructions and requests.
fn count_instructions(load: &str, deployment: Deployment, batches: &str) -> Result<(f64, f64)> {
    let deployment = match deployment {
        Deployment::Lone(workers) => format!("--workers={workers}"),
        Deployment::Pool(members) => format!("--pool={members}"),
    };
    let output = Command::new("valgrind")
        .args(["--tool=callgrind", "--callgrind-out-file=/dev/null"])
        .arg(std::env::current_exe()?)
        .args(["play", load, batches, &deployment])
        .output()
        .context("cannot run valgrind; install it")?;
    let (requests, log) = (String::from_utf8(output.stdout)?, String::from_utf8(output.stderr)?);
    ensure!(output.status.success(), "valgrind failed:\n{log}");
    let collected =
        log.lines().find_map(|line| line.split_once("Collected :")).context("no count")?;
    Ok((collected.1.trim().parse()?, requests.trim().parse()?))
}

/// The difference of a long and a short run leaves the set-up out. The replay's own work is in it.
fn instructions() -> Result<()> {
    let mut grown = Vec::new();
    for (load, deployment, accepted) in ACCEPTED {
        let name = load.to_possible_value().context("a load has a name")?;
        let name = name.get_name();
        let (short, long) = (
            count_instructions(name, deployment, "2")?,
            count_instructions(name, deployment, "18")?,
        );
        let name = if deployment == POOL { format!("pool {name}") } else { name.to_owned() };
        let each = (long.0 - short.0) / (long.1 - short.1);
        println!(
            "{name:<9} {each:6.0} instructions a request, {:.3} of the accepted {accepted}",
            each / accepted
        );
        if each > accepted * TOLERANCE {
            grown.push(name);
        }
    }
    ensure!(grown.is_empty(), "grown by more than 5%: {}", grown.join(", "));
    Ok(())
}
