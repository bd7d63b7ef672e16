//! What an idle node costs, and how soon it answers the first packet after a sleep.
//!
//! `cargo bench -p poolcache-tests --bench idle`

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use poolcache_tests::{Client, Forwarder, Node, NodePlan, Producer, data, interest, name};

const REST: Duration = Duration::from_secs(3);
/// Longer than any worker spins.
const NAP: Duration = Duration::from_millis(25);
const SAMPLES: usize = 200;

/// The time that all threads of the process have run.
fn cpu_time(node: &Node) -> Result<Duration> {
    let mut nanos = 0;
    for task in std::fs::read_dir(format!("/proc/{}/task", node.process.id()))? {
        // A thread may end between the listing and the reading.
        let stat = std::fs::read_to_string(task?.path().join("schedstat")).unwrap_or_default();
        nanos += stat.split(' ').next().and_then(|ran| ran.parse().ok()).unwrap_or(0u64);
    }
    Ok(Duration::from_nanos(nanos))
}

fn measure(label: &str, node: &Node) -> Result<()> {
    let wanted = name("/localhop/idle");
    let _producer = Producer::serve(node.connect()?, &wanted, |i| Some(data(&i.name).to_vec()))?;
    let mut consumer = Client::connect(&node.udp())?;
    consumer.fetch(interest(&wanted))?;
    sleep(REST / 3);
    let before = cpu_time(node)?;
    sleep(REST);
    let percent = 100.0 * cpu_time(node)?.saturating_sub(before).div_duration_f64(REST);
    let mut waits = Vec::new();
    for _ in 0..SAMPLES {
        sleep(NAP);
        let (request, sent) = (interest(&wanted).to_vec(), Instant::now());
        consumer.fetch(&request)?;
        waits.push(sent.elapsed().as_micros());
    }
    waits.sort_unstable();
    let resident = node.status()?["resident_bytes"].as_f64().context("no resident_bytes")?
        / f64::from(1 << 20);
    let [median, p99] = [SAMPLES / 2, SAMPLES * 99 / 100 - 1].map(|rank| waits[rank]);
    println!("{label:<22} {percent:>6.3}% {resident:>6.1} MiB {median:>6} us {p99:>6} us");
    Ok(())
}

fn main() -> Result<()> {
    println!("{:<22} {:>7} {:>10} {:>9} {:>9}", "", "CPU", "resident", "median", "p99");
    for (io, workers) in [("io_uring", 1), ("io_uring", 2), ("epoll", 1)] {
        let node = Node::start(&format!(
            "workers = {workers}\nfaces.io = {io:?}\ncache.capacity = \"1GiB\""
        ))?;
        measure(&format!("{io}, workers = {workers}"), &node)?;
    }
    let plans = [NodePlan::new()?, NodePlan::new()?, NodePlan::new()?];
    let members = plans
        .iter()
        .enumerate()
        .map(|(n, plan)| format!("{{ name = \"{n}\", address = {:?} }}", plan.udp_uri()));
    let pool = format!(
        "secret = \"for a benchmark only\"\nmembers = [{}]",
        members.collect::<Vec<_>>().join(", ")
    );
    let nodes = plans
        .into_iter()
        .enumerate()
        .map(|(n, plan)| plan.start(&format!("[pool]\nnode = \"{n}\"\n{pool}")));
    measure("one of a pool of three", &nodes.collect::<Result<Vec<_>>>()?[0])
}
