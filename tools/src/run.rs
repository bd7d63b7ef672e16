//! `poolcache run`: a live forwarder and cache.

use std::path::PathBuf;

use anyhow::Result;
use poolcache_daemon::Source;
use poolcache_dataplane::scheme::SchemeKind;
use poolcache_dataplane::{Capacity, Policy};

use crate::print;

/// Run a forwarder that NFD's applications and nfdc use unchanged.
///
/// Without arguments it listens on NFD's Unix socket (or, without the right to, on one of your
/// own) and on loopback port 6363, and prints the line that points clients at it. SIGHUP reloads
/// the configuration; SIGTERM stops it.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  poolcache run --route /example=udp://127.0.0.1:7001 --cache 512MiB
  poolcache run --config node.toml --check")]
pub struct Args {
    /// A TOML file of settings, which the other flags override
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Listen here, in place of the usual addresses: unix:///PATH, udp://HOST:PORT, tcp://, ws://
    #[arg(long, value_name = "URI")]
    listen: Vec<String>,
    /// Send Interests under a prefix to another forwarder: /example=udp://192.0.2.1:6363
    #[arg(long, value_name = "PREFIX=URI")]
    route: Vec<String>,
    /// The cache's capacity in packets (10000) or bytes (512MiB) [default: 65536]
    #[arg(long, value_name = "SIZE")]
    cache: Option<Capacity>,
    /// The replacement policy; `poolcache list` names them [default: lru]
    #[arg(long, value_name = "NAME")]
    policy: Option<Policy>,
    /// The caching scheme; `poolcache list` names them [default: lce, or poolcache in a pool]
    #[arg(long, value_name = "NAME")]
    scheme: Option<SchemeKind>,
    /// How many threads forward [default: 1]
    #[arg(long, value_name = "N")]
    workers: Option<usize>,
    /// Serve /metrics, /status and /healthz here, or `off` [default: 127.0.0.1:9363]
    #[arg(long, value_name = "HOST:PORT")]
    metrics: Option<String>,
    /// Check the configuration and exit, without opening a socket
    #[arg(long)]
    check: bool,
}

pub fn run(args: Args) -> Result<()> {
    let Args {
        config: file,
        listen,
        route: routes,
        cache: capacity,
        policy,
        scheme,
        workers,
        metrics,
        check,
    } = args;
    let config =
        Source { file, listen, routes, capacity, policy, scheme, workers, metrics }.load()?;
    if !check {
        return poolcache_daemon::run(config);
    }
    config.warnings().iter().for_each(|warning| print::warning(warning));
    print::text(&format!("the configuration is valid: {}\n", config.summary()))
}
