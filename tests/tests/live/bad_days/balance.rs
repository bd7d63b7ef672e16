//! The books of nodes that have fallen quiet. Faces, engines and neighbours count apart from each
//! other, so a packet that vanished anywhere without a counted drop would show.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use poolcache_tests::{Node, PATIENCE, QUIET};
use serde_json::Value;

/// What the engine drops of the packets that enter it. One without a route is a request too. The
/// last two are bundles between members of which one has just restarted.
const REFUSED: [&str; 6] =
    ["loop", "pit_full", "unsolicited_data", "unexpected_nack", "not_a_neighbour", "forged_bundle"];
/// What the faces drop of the packets that leave the engine.
const UNSENT: [&str; 4] = ["no_face", "face_down", "queue_full", "management_full"];

/// Waits until packets in flight have arrived, and everything adds up.
pub fn settles(nodes: &[&Node]) -> Result<()> {
    let start = Instant::now();
    loop {
        let books = nodes.iter().map(|node| node.status()).collect::<Result<Vec<_>>>()?;
        let outcome = books.iter().try_for_each(within).and_then(|()| between(nodes, &books));
        if outcome.is_ok() || start.elapsed() > PATIENCE {
            for status in &books {
                let mut drops = status["drops"].as_object().cloned().unwrap_or_default();
                drops.retain(|_, count| count != 0);
                println!("{}, drops {}", status["carried"], Value::from(drops));
            }
            return outcome;
        }
        std::thread::sleep(QUIET);
    }
}

fn sum(of: &Value, keys: &[&str]) -> Result<u64> {
    keys.iter().map(|key| of[key].as_u64().with_context(|| format!("no {key} in {of}"))).sum()
}

fn packets(of: &Value) -> Result<u64> {
    sum(of, &["interests", "data", "nacks"])
}

fn within(status: &Value) -> Result<()> {
    let (carried, drops) = (&status["carried"], &status["drops"]);
    let (received, sent) = (packets(&status["received"])?, packets(&status["sent"])?);
    ensure!(received > 0 && carried["received"] == status["received"], "on the way in: {status}");
    // A member's lookups count as requests, but the packet is their bundle, which is an answer.
    let lookups = status["scheme"]["lookups"].as_u64().unwrap_or(0);
    let used = sum(status, &["requests", "management_interests", "answers"])? - lookups;
    ensure!(received == used + sum(drops, &REFUSED)?, "in the engine: {status}");
    ensure!(sent == packets(&carried["sent"])? + sum(drops, &UNSENT)?, "on the way out: {status}");
    Ok(())
}

/// What each node has sent to another, that one has received.
fn between(nodes: &[&Node], books: &[Value]) -> Result<()> {
    let face = |of: usize, to: usize| {
        let (mut faces, remote) =
            (books[of]["faces"].as_array()?.iter(), format!("udp4://{}", nodes[to].plan.address));
        faces.find(|face| face["remote"] == remote)
    };
    for (from, to) in (0..nodes.len()).flat_map(|from| (0..nodes.len()).map(move |to| (from, to))) {
        if from != to {
            let (near, far) = face(from, to).zip(face(to, from)).context("a face is missing")?;
            ensure!(near["sent"] == far["received"], "between {near} and {far}");
        }
    }
    Ok(())
}
