//! The programs of ndn-tools and NFD, found on PATH. Each test runs on poolcache, and on NFD to
//! show that it asks for nothing that NFD would not do.

/// Makes two tests of each function that takes a forwarder.
macro_rules! on_both {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use poolcache_tests::{Nfd, Node, isolated};

            #[test]
            #[ignore = "needs root, and the programs of NFD and ndn-tools on PATH"]
            fn on_poolcache() -> anyhow::Result<()> {
                isolated(|| super::$test(&Node::start("workers = 2")?))
            }

            #[test]
            #[ignore = "needs root, and the programs of NFD and ndn-tools on PATH"]
            fn on_nfd() -> anyhow::Result<()> {
                isolated(|| super::$test(&Nfd::start()?))
            }
        }
    )*};
}

mod chain;
mod nfdc;
mod transfer;

use std::fs::File;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use poolcache_tests::{Client, Forwarder, Process, eventually_within, name};

use crate::files::checksum;

/// Long enough to sign or to fetch a large file on a loaded machine.
const TRANSFER_LIMIT: Duration = Duration::from_secs(600);

/// A program and its blank-separated arguments, set to use `forwarder`.
fn tool(forwarder: &dyn Forwarder, line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = forwarder.application(words.next().unwrap_or_default());
    command.args(words);
    command
}

fn run(forwarder: &dyn Forwarder, line: &str) -> Result<String> {
    Process::run(&mut tool(forwarder, line))
}

/// Waits until the producer's prefix is in the FIB.
fn registered(forwarder: &dyn Forwarder, prefix: &str, mut producer: Process) -> Result<Process> {
    let mut client = Client::connect(&forwarder.unix())?;
    eventually_within(TRANSFER_LIMIT, &format!("a route for {prefix}"), || {
        producer.ensure_running()?;
        Ok(client.next_hops(&name(prefix))?.pop())
    })?;
    Ok(producer)
}

/// `ndnping` at `near` is answered each time by `ndnpingserver` at `far`.
fn ping(near: &dyn Forwarder, far: &dyn Forwarder, prefix: &str) -> Result<()> {
    let server = Process::spawn(&mut tool(far, &format!("ndnpingserver {prefix}")))?;
    let _server = registered(far, &format!("{prefix}/ping"), server)?;
    let report = run(near, &format!("ndnping -c 20 -i 10 -o 10000 {prefix}"))?;
    assert!(report.contains("20 packets transmitted, 20 received, 0 nacked"), "{report}");
    Ok(())
}

/// Starts `ndnserve`, which registers `prefix` without its version.
fn serve(forwarder: &dyn Forwarder, prefix: &str, file: &Path) -> Result<Process> {
    let line = format!("ndnserve -q -f 600000 -S id:/localhost/identity/digest-sha256 {prefix}");
    let server = Process::spawn_reading(&mut tool(forwarder, &line), File::open(file)?)?;
    registered(forwarder, prefix.split("/v=").next().unwrap_or(prefix), server)
}

/// `ndnget` with these arguments fetches the same bytes as `file` holds.
fn get(forwarder: &dyn Forwarder, arguments: &str, file: &Path) -> Result<()> {
    // ndn-cxx reads on for ever if a packet arrives just as it stops reading. The answer to a
    // needless retransmission, which a busy machine provokes, is such a packet.
    let line = format!("ndnget --min-rto 3000 {arguments}");
    let mut client = Process::spawn(&mut tool(forwarder, &line))?;
    client.succeed(TRANSFER_LIMIT)?;
    assert_eq!(checksum(&client.stdout_path())?, checksum(file)?);
    Ok(())
}
