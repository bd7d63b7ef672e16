//! The consumers and producers of ndn-tools, on one forwarder.

use std::fs::{self, File};

use anyhow::{Context, Result};
use poolcache_tests::{Forwarder, PATIENCE, Process};

use super::{get, ping, registered, run, serve, tool};
use crate::files::write_sample;

on_both![
    ndnping_is_answered_each_time,
    ndnpeek_gets_what_ndnpoke_gave_and_then_the_cached_copy,
    ndnpeek_is_told_that_there_is_no_route,
    ndnget_fetches_a_large_file_from_ndnserve,
];

fn ndnping_is_answered_each_time(forwarder: &dyn Forwarder) -> Result<()> {
    ping(forwarder, forwarder, "/example")
}

fn ndnpeek_gets_what_ndnpoke_gave_and_then_the_cached_copy(f: &dyn Forwarder) -> Result<()> {
    let file = f.dir().join("greeting");
    fs::write(&file, "good day")?;
    let mut poke = tool(f, "ndnpoke -f 600000 /example/greeting");
    let poke = Process::spawn_reading(&mut poke, File::open(file)?)?;
    let mut poke = registered(f, "/example/greeting", poke)?;
    assert_eq!(run(f, "ndnpeek -p -l 15000 /example/greeting")?, "good day");
    poke.succeed(PATIENCE)?;
    assert_eq!(run(f, "ndnpeek -p -f -l 15000 /example/greeting")?, "good day");
    Ok(())
}

fn ndnpeek_is_told_that_there_is_no_route(forwarder: &dyn Forwarder) -> Result<()> {
    let mut peek = Process::spawn(&mut tool(forwarder, "ndnpeek -p -l 15000 /nowhere"))?;
    assert_eq!(peek.wait(PATIENCE)?.code(), Some(4));
    assert_eq!(peek.stdout().trim(), "NoRoute");
    Ok(())
}

fn ndnget_fetches_a_large_file_from_ndnserve(forwarder: &dyn Forwarder) -> Result<()> {
    let len = match std::env::var("POOLCACHE_TRANSFER_BYTES") {
        Ok(text) => text.parse().context("POOLCACHE_TRANSFER_BYTES is a number of bytes")?,
        Err(_) => 1 << 30,
    };
    let file = forwarder.dir().join("large");
    write_sample(&file, len)?;
    let _server = serve(forwarder, "/example/large", &file)?;
    get(forwarder, "/example/large", &file)
}
