//! A large cache, as the kernel sees it.

use std::time::Duration;

use anyhow::Result;
use poolcache_tests::{Forwarder, Node, Process};

use super::{MIB, peak_resident};
use crate::operation::{figure, poolcache};

/// s3fifo remembers the most names beside its packets, of the policies for large caches.
#[test]
#[ignore = "needs 3 GiB of memory, and a minute"]
fn two_gib_hold_as_resident_memory_from_small_packets_to_large_and_back() -> Result<()> {
    const LIMIT: u64 = 2048 * MIB;
    let node = Node::start("[cache]\ncapacity = \"2GiB\"\npolicy = \"s3fifo\"")?;
    for (payload, count) in [("20", "13000000"), ("8000", "400000"), ("20", "9000000")] {
        let (socket, evictions) = (node.unix().to_string(), figure(&node, "/cache/evictions")?);
        let arguments =
            ["load", &socket, "--payload", payload, "--count", count, "--timeout", "30"];
        Process::spawn(&mut poolcache(&arguments)?)?.succeed(Duration::from_secs(600))?;
        let (resident, peak) = (figure(&node, "/resident_bytes")?, peak_resident(&node)?);
        let entries = figure(&node, "/cache/entries")?;
        println!("{entries} packets: {} MiB, at most {}", resident / MIB, peak / MIB);
        assert!(figure(&node, "/cache/evictions")? > evictions, "the cache is not full");
        assert!(resident > LIMIT * 85 / 100 && peak < LIMIT * 115 / 100);
    }
    Ok(())
}
