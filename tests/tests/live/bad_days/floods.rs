//! One face floods a node with a small cache, while a well-behaved consumer on another loses nothing.

use std::collections::VecDeque;
use std::io::Write;
use std::net::{TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use poolcache_tests::{Node, PATIENCE, interest, name};
use poolcache_wire::management::Scope;
use poolcache_wire::{Fragmenter, LinkHeader};

use super::{MIB, fetch, good_producer, length, peak_resident};
use crate::operation::figure;

/// Calls `flood` with rising numbers until the time is up and the figure at `evidence` shows that
/// the flood has met its bound. /sink leads to a producer that never reads.
fn withstands(
    evidence: &str,
    mut flood: impl FnMut(&Node, u64) -> Result<()> + Send,
) -> Result<()> {
    let node = Node::start("cache.capacity = 1000\nfaces.limits.connections = 256")?;
    let (_producer, mut consumer, mut sink) =
        (good_producer(&node)?, node.connect()?, node.connect()?);
    sink.register(&name("/sink"))?;
    let (is_over, start) = (AtomicBool::new(false), Instant::now());
    let mut slowest = Duration::ZERO;
    thread::scope(|scope| {
        let flooder = scope.spawn(|| {
            (0..).take_while(|_| !is_over.load(Relaxed)).try_for_each(|n| flood(&node, n))
        });
        let mut consume = || {
            for number in 0.. {
                let asked = Instant::now();
                fetch(&mut consumer, number % 3000, None)?;
                slowest = slowest.max(asked.elapsed());
                thread::sleep(Duration::from_millis(2));
                if start.elapsed() > length()
                    && figure(&node, evidence).is_ok_and(|count| count > 0)
                {
                    break;
                }
                anyhow::ensure!(
                    start.elapsed() < length() + 3 * PATIENCE,
                    "no {evidence}: {}",
                    node.status()?["drops"]
                );
            }
            Ok(())
        };
        let outcome = consume();
        is_over.store(true, Relaxed);
        flooder.join().map_err(|_| anyhow!("the flood panicked"))?.and(outcome)
    })?;
    let peak = peak_resident(&node)?;
    println!("{evidence}: peak {} MiB, slowest answer {slowest:?}", peak / MIB);
    assert!(peak < 256 * MIB, "{peak} bytes");
    Ok(())
}

/// Sends what `frames` gives for each number on one connection, which never reads.
fn streamed(frames: impl Fn(u64) -> Vec<u8> + Send) -> impl FnMut(&Node, u64) -> Result<()> + Send {
    let mut flooder = None;
    move |node, round| {
        let bytes = Vec::from_iter((round * 64..(round + 1) * 64).flat_map(&frames));
        match &mut flooder {
            Some(flooder) => flooder,
            None => flooder.insert(node.connect()?),
        }
        .send(&bytes)
    }
}

fn endless(uri: &str) -> Vec<u8> {
    interest(&name(uri)).lifetime_ms(u64::MAX).to_vec()
}

#[test]
#[ignore = "needs the processor to itself"]
fn interests_that_are_never_answered_and_never_expire() -> Result<()> {
    withstands("/drops/pit_full", streamed(|number| endless(&format!("/sink/{number}"))))
}

/// The hash is keyed for each process, so the nearest that a sender can come to a collision is
/// names that differ as little as possible, or one name with ever new hints.
#[test]
#[ignore = "needs the processor to itself"]
fn names_that_try_to_collide() -> Result<()> {
    let padding = "0".repeat(1000);
    let frames = |number: u64| match number % 2 {
        0 => endless(&format!("/sink/{padding}/{number}/{padding}")),
        _ => interest(&name("/sink/one"))
            .hints(&[name(&format!("/sink/{number}")).as_name()])
            .to_vec(),
    };
    withstands("/drops/pit_full", streamed(frames))
}

#[test]
#[ignore = "needs the processor to itself"]
fn fragments_that_never_complete() -> Result<()> {
    let packet = endless(&format!("/sink/{}", "x".repeat(8000)));
    let all_but_the_last = |number: u64| {
        let mut pieces = Vec::new();
        Fragmenter::new(number * 8).split(&LinkHeader::default(), &packet, 3000, |head, piece| {
            pieces.push([head, piece].concat())
        });
        pieces[..pieces.len() - 1].concat()
    };
    withstands("/drops/incomplete_fragments", streamed(all_but_the_last))
}

#[test]
#[ignore = "needs the processor to itself"]
fn management_commands() -> Result<()> {
    let dataset = |number| {
        let mut dataset = Scope::Localhost.name("fib", "list");
        dataset.append(name(&format!("/{number}")).as_name());
        interest(&dataset).can_be_prefix(true).must_be_fresh(true).to_vec()
    };
    withstands("/drops/management_full", streamed(dataset))
}

#[test]
#[ignore = "needs the processor to itself"]
fn new_source_ports() -> Result<()> {
    withstands("/drops/too_many_faces", |node, number| {
        let socket = UdpSocket::bind(format!("127.0.0.{}:0", 2 + number % 200))?;
        Ok(socket.send_to(&endless(&format!("/sink/{number}")), node.plan.address).map(drop)?)
    })
}

#[test]
#[ignore = "needs the processor to itself"]
fn connections_that_never_speak_or_never_read() -> Result<()> {
    let mut open = VecDeque::new();
    let requests = Vec::from_iter(
        (0..3000).flat_map(|n| interest(&name(&format!("/good/{}", n % 50))).to_vec()),
    );
    withstands("/drops/send_failed", |node, number| {
        thread::sleep(Duration::from_millis(5));
        // The node may refuse or close any of these.
        if let Ok(mut stream) = TcpStream::connect_timeout(&node.plan.address, PATIENCE) {
            stream.set_nonblocking(true)?;
            let _ = stream.write(if number % 4 == 0 { &requests } else { &[] });
            open.push_back(stream);
        }
        open.drain(..open.len().saturating_sub(400));
        Ok(())
    })
}
