//! Floods, a soak and a large cache. The first two run for a few seconds, or for `POOLCACHE_BAD_DAY_SECONDS`.

mod balance;
mod floods;
mod memory;
mod soak;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use poolcache_tables::system;
use poolcache_tests::{Client, Node, PATIENCE, Producer, data, interest, name};
use poolcache_wire::{Kind, NameBuf};

const MIB: u64 = 1 << 20;

fn length() -> Duration {
    let seconds = std::env::var("POOLCACHE_BAD_DAY_SECONDS").map(|text| text.parse().unwrap());
    Duration::from_secs(seconds.unwrap_or(3))
}

/// The one right packet of a name. Sizes vary.
fn right_answer(name: &NameBuf) -> Vec<u8> {
    let bytes = name.as_name().as_bytes();
    let repeats = bytes.iter().map(|&byte| usize::from(byte)).sum::<usize>() % 200;
    data(name).content(&bytes.repeat(repeats)).to_vec()
}

fn good_producer(node: &Node) -> Result<Producer> {
    Producer::serve(node.connect()?, &name("/good"), |asked| Some(right_answer(&asked.name)))
}

/// Asks again after `retry` of silence or a Nack, if there is a `retry`, and checks every byte.
fn fetch(consumer: &mut Client, number: u64, retry: Option<Duration>) -> Result<()> {
    let (wanted, start) = (name(&format!("/good/{number}")), Instant::now());
    while start.elapsed() < PATIENCE {
        consumer
            .send(interest(&wanted).lifetime_ms(retry.unwrap_or(PATIENCE).as_millis() as u64))?;
        while let Some(answer) = consumer.receive(retry.unwrap_or(PATIENCE))? {
            if answer.kind != Kind::Data {
                ensure!(retry.is_some(), "a well-behaved consumer got {answer}");
                continue;
            }
            ensure!(answer.packet == right_answer(&answer.name), "wrong bytes in {answer}");
            if answer.name == wanted {
                return Ok(());
            }
        }
    }
    bail!("no answer for {wanted}")
}

/// The most memory that the process has had.
fn peak_resident(node: &Node) -> Result<u64> {
    let figures = system::resident_and_peak_bytes_of(node.process.id());
    Ok(figures.context("the node has ended")?.1)
}
