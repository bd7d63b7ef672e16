//! Stock client libraries register a prefix, publish a file, and fetch it twice.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use poolcache_tests::{
    Client, Forwarder, Nfd, Node, NodePlan, PATIENCE, Process, eventually, free_port, interest,
    isolated, name,
};

use crate::files::{checksum, write_sample};

pub const PREFIX: &str = "/example/file";
const SEGMENTS: u64 = 50;

#[derive(Clone, Copy)]
pub enum Library {
    Python(&'static str),
    NdntsOverUnix,
    NdntsOverWebSocket,
}

impl Library {
    /// Starts the library's script, which publishes `file` or else fetches it.
    pub fn start(self, forwarder: &dyn Forwarder, file: Option<&Path>) -> Result<Process> {
        let installed = std::env::var_os("POOLCACHE_CLIENTS").map(PathBuf::from);
        let installed =
            installed.context("run `tests/clients/install DIR`, set POOLCACHE_CLIENTS")?;
        let scripts = Path::new(env!("CARGO_MANIFEST_DIR")).join("clients");
        let uplink = match self {
            Self::Python(interface) => {
                let python = installed.join("venv/bin/python");
                let mut command = forwarder.application(&python.to_string_lossy());
                command.arg(scripts.join("python_ndn.py")).args([interface, PREFIX]).args(file);
                return Process::spawn(&mut command);
            }
            Self::NdntsOverUnix => forwarder.unix().to_string(),
            Self::NdntsOverWebSocket => forwarder.websocket().context("no WebSocket listener")?,
        };
        // Node finds the packages of a script on standard input from its working directory.
        let mut command = Command::new("node");
        command.current_dir(installed).args(["--input-type=module", "-", &uplink, PREFIX]);
        Process::spawn_reading(command.args(file), File::open(scripts.join("ndnts.mjs"))?)
    }
}

fn fetches_twice(library: Library, forwarder: &dyn Forwarder) -> Result<()> {
    let file = forwarder.dir().join("file");
    write_sample(&file, SEGMENTS * 4000 - 123)?;
    let mut publisher = library.start(forwarder, Some(&file))?;
    if let Library::Python(_) = library {
        publisher.wait_for_output("registered")?;
    }
    let mut observer = Client::connect(&forwarder.unix())?;
    eventually("the publisher's route", || {
        publisher.ensure_running()?;
        Ok(observer.next_hops(&name(PREFIX))?.pop())
    })?;

    // An Interest of our own marks the end of each round in the publisher's log.
    for mark in ["first-round", "second-round"] {
        let mut fetcher = library.start(forwarder, None)?;
        fetcher.succeed(3 * PATIENCE)?;
        assert_eq!(checksum(&fetcher.stdout_path())?, checksum(&file)?, "{mark}");
        observer.send(interest(&name(&format!("{PREFIX}/{mark}"))))?;
        publisher.wait_for_output(mark)?;
    }
    let log = publisher.stdout();
    let (first, second) = log.split_once("first-round\n").context("no mark")?;
    assert!(first.lines().count() as u64 > SEGMENTS, "the publisher was asked only for\n{first}");
    assert_eq!(
        second,
        format!("{PREFIX}/second-round\n"),
        "the second fetch reached the publisher"
    );
    Ok(())
}

fn node() -> Result<Node> {
    let mut plan = NodePlan::new()?;
    plan.listen.push(format!("ws://127.0.0.1:{}", free_port()?));
    plan.start("[faces]\nwebsocket_local = true")
}

macro_rules! on_both {
    ($($test:ident: $library:expr,)*) => {$(
        mod $test {
            use super::*;

            #[test]
            #[ignore = "needs POOLCACHE_CLIENTS, made by tests/clients/install"]
            fn fetches_from_the_cache_the_second_time() -> Result<()> {
                fetches_twice($library, &node()?)
            }

            #[test]
            #[ignore = "needs POOLCACHE_CLIENTS, root, and nfd on PATH"]
            fn peer_nfd_does_the_same() -> Result<()> {
                isolated(|| fetches_twice($library, &Nfd::start()?))
            }
        }
    )*};
}

on_both! {
    python_ndn_app: Library::Python("app"),
    python_ndn_appv2: Library::Python("appv2"),
    ndnts_over_unix: Library::NdntsOverUnix,
    ndnts_over_websocket: Library::NdntsOverWebSocket,
}
