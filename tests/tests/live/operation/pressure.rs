//! A node whose cache or management is given more than it can take.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use poolcache_tests::{Node, PATIENCE, data, eventually, interest, name};
use poolcache_wire::management::Scope;

use super::{figure, producer};

/// Passes about `bytes` of new Data through the node, in packets with `payload` bytes each.
fn fill(node: &Node, payload: usize, bytes: usize) -> Result<()> {
    let (mut consumer, mut producer, content) =
        (node.connect()?, node.connect()?, vec![7; payload]);
    producer.register(&name(&format!("/{payload}")))?;
    for batch in 0..bytes / (payload + 100) / 128 {
        let names: Vec<_> = (0..128).map(|n| name(&format!("/{payload}/{batch}/{n}"))).collect();
        consumer
            .send(&names.iter().flat_map(|name| interest(name).to_vec()).collect::<Vec<_>>())?;
        names.iter().try_for_each(|_| producer.receive(PATIENCE).map(drop))?;
        producer.send(
            &names
                .iter()
                .flat_map(|name| data(name).content(&content).unsigned().to_vec())
                .collect::<Vec<_>>(),
        )?;
        names.iter().try_for_each(|_| consumer.receive(PATIENCE).map(drop))?;
    }
    Ok(())
}

#[test]
fn a_capacity_in_bytes_holds_as_resident_memory_while_packet_sizes_change() -> Result<()> {
    const MIB: u64 = 1 << 20;
    // Buffers of the faces, the table of dead nonces, and partly used huge pages.
    const BESIDE_THE_CACHE: u64 = 32 * MIB;
    let mut node = Node::start("cache.capacity = \"64MiB\"")?;
    let idle = figure(&node, "/resident_bytes")?;
    for payload in [8000, 300, 1200, 4000] {
        fill(&node, payload, 80 << 20)?;
        let (held, resident) = (figure(&node, "/cache/bytes")?, figure(&node, "/resident_bytes")?);
        println!("{payload} bytes a packet: {} MiB resident, {} idle", resident / MIB, idle / MIB);
        assert!((40 * MIB..=64 * MIB).contains(&held), "the cache holds {held} bytes");
        assert!(resident < idle + 64 * MIB + BESIDE_THE_CACHE, "{resident} bytes are resident");
    }
    node.reload("cache.capacity = \"1MiB\"")?;
    eventually("memory to be given back", || {
        Ok((figure(&node, "/resident_bytes")? < idle + BESIDE_THE_CACHE).then_some(()))
    })
}

#[test]
fn a_flood_of_management_leaves_other_faces_their_commands_and_their_traffic() -> Result<()> {
    let node = Node::start("")?;
    let (_producer, mut consumer, mut flooder) =
        (producer(&node, "/a")?, node.connect()?, node.connect()?);
    let (done, start) = (AtomicBool::new(false), Instant::now());
    thread::scope(|scope| {
        let flood = scope.spawn(|| {
            for burst in
                (0u64..).take_while(|_| !done.load(Relaxed) && start.elapsed() < 2 * PATIENCE)
            {
                let request = |n| {
                    let mut name = Scope::Localhost.name("status", "general");
                    name.push_number(8, burst).push_number(8, n);
                    interest(&name).can_be_prefix(true).lifetime_ms(4000).to_vec()
                };
                flooder.send(&(0..1000).flat_map(request).collect::<Vec<_>>())?;
            }
            anyhow::Ok(())
        });
        let mut others = || {
            let shed = || {
                Ok(figure(&node, "/management/overflow")?
                    + figure(&node, "/drops/management_full")?)
            };
            eventually("the flood to overflow", || shed().map(|shed| (shed > 0).then_some(())))?;
            let mut slowest = Duration::ZERO;
            for number in 0..50 {
                let began = Instant::now();
                consumer.register(&name(&format!("/b/{number}")))?;
                consumer.fetch(interest(&name(&format!("/a/{number}"))))?;
                slowest = slowest.max(began.elapsed());
            }
            println!("the slowest registration and fetch during the flood took {slowest:?}");
            anyhow::Ok(())
        };
        let served = others();
        done.store(true, Relaxed);
        served.and(flood.join().expect("it does not panic"))
    })
}
