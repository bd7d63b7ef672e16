//! A pool under steady load while routes, faces, capacities and members keep changing.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use poolcache_tests::{Client, Node, NodePlan, interest, name};

use super::{MIB, balance, fetch, good_producer, length};
use crate::operation::figure;

fn consume(mut consumer: Client, is_over: &AtomicBool) -> Result<u64> {
    let mut fetched = 0;
    while !is_over.load(Relaxed) {
        // Squares repeat, so that some names are popular.
        fetch(&mut consumer, fetched * fetched % 9973, Some(Duration::from_millis(300)))?;
        fetched += 1;
        thread::sleep(Duration::from_millis(2));
    }
    Ok(fetched)
}

#[test]
#[ignore = "needs the processor to itself"]
fn every_byte_is_right_memory_is_flat_and_every_packet_is_accounted_for() -> Result<()> {
    let origin = Node::start("cache.capacity = 0")?;
    let (_producer, upstream) = (good_producer(&origin)?, origin.plan.udp_uri());
    let plans = [NodePlan::new()?, NodePlan::new()?, NodePlan::new()?];
    let member = |(n, plan): (usize, &NodePlan)| {
        format!("{{ name = \"m{n}\", address = {:?} }}", plan.udp_uri())
    };
    let members = Vec::from_iter(plans.iter().enumerate().map(member)).join(", ");
    let settings = |n: u32, round: u64| {
        let (capacity, route) = (
            ["\"4MiB\"", "300", "\"500kB\""][round as usize % 3],
            ["/", "/good"][round as usize % 2],
        );
        format!(
            "workers = 2\ncache.capacity = {capacity}\n\
             [[route]]\nprefix = {route:?}\nvia = {upstream:?}\n\
             [pool]\nnode = \"m{n}\"\nsecret = \"a secret of the soak\"\nmembers = [{members}]"
        )
    };
    let [first, second, third] = plans;
    let (mut changing, steady) = (first.start(&settings(0, 0))?, second.start(&settings(1, 0))?);
    let mut restarting = Some(third.start(&settings(2, 0))?);

    let (is_over, start, mut resident) = (AtomicBool::new(false), Instant::now(), Vec::new());
    let clients = [changing.connect()?, steady.connect()?];
    let mut disturb = |round: u64| {
        changing.reload(&settings(0, round))?;
        for visitor in 0..10 {
            let mut visitor_face = changing.connect()?;
            visitor_face.register(&name(&format!("/visitor/{round}/{visitor}")))?;
            visitor_face.send(interest(&name(&format!("/good/{round}"))))?;
        }
        if let Some(node) = restarting.take_if(|_| round % 4 == 1) {
            let plan = if round % 8 == 1 { node.kill() } else { node.stop()? };
            thread::sleep(Duration::from_millis(500 * (round / 8 % 5)));
            restarting = Some(plan.start(&settings(2, 0))?);
        }
        thread::sleep(Duration::from_millis(500));
        resident
            .push(figure(&changing, "/resident_bytes")?.max(figure(&steady, "/resident_bytes")?));
        anyhow::Ok(())
    };
    let fetched = thread::scope(|scope| {
        let consumers = clients.map(|client| scope.spawn(|| consume(client, &is_over)));
        let outcome = (0..)
            .take_while(|&round| round < 8 || start.elapsed() < length())
            .try_for_each(&mut disturb);
        is_over.store(true, Relaxed);
        let counts = consumers
            .map(|consumer| consumer.join().map_err(|_| anyhow!("a consumer panicked"))?);
        outcome.and(counts.into_iter().sum::<Result<u64>>())
    })?;

    let (early, late) = resident.split_at(resident.len() / 2);
    let [early, late] = [early, late].map(|half| half.iter().copied().max().unwrap_or(0));
    println!("{fetched} fetched in {:?}; peak {early} and then {late} bytes", start.elapsed());
    assert!(fetched > 0 && late < early + 16 * MIB, "{early} and then {late} bytes");
    balance::settles(&[&origin, &changing, &steady])
}
