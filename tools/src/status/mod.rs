//! `poolcache status`: what a running node, and its pool, are doing.

mod page;

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use poolcache_daemon::status::Status;
use poolcache_daemon::{DEFAULT_METRICS, fetch_pool, fetch_status, http_address};
use serde_json::json;

use self::page::page;
use crate::print;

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

pub fn address(text: &str) -> Result<SocketAddr> {
    http_address(text)
        .with_context(|| format!("write the node's `metrics` address, like {DEFAULT_METRICS}"))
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
    let mut earlier = None;
    loop {
        // An error is shown and the watch goes on, since the node may be restarting.
        match (&latest, args.json) {
            (Ok(status), true) => print::text(&format!("{}\n", json!(status))),
            (Ok(status), false) => print::screen(&page(status, earlier.as_ref())),
            (Err(error), true) => {
                print::text(&format!("{}\n", json!({ "error": format!("{error:#}") })))
            }
            (Err(error), false) => print::screen(&format!("{error:#}\n")),
        }?;
        std::thread::sleep(Duration::from_secs(1));
        earlier = std::mem::replace(&mut latest, fetch(args.node)).ok();
    }
}
