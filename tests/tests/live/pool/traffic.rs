//! A consumer that keeps a window of requests open, and retransmits until each is answered.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use poolcache_tests::{Client, PATIENCE, interest};
use poolcache_wire::{Kind, NameBuf};

use super::item;

const WINDOW: usize = 8;
/// Keeps the load at 2,000 requests a second, which leaves a small machine time for the rest.
const PACE: Duration = Duration::from_micros(500);
const LONGEST_RUN: Duration = Duration::from_secs(120);

/// What a consumer saw.
#[derive(Debug, Default)]
pub struct Tally {
    pub answered: u64,
    pub retransmitted: u64,
    pub nacks: u64,
    pub slowest: Duration,
}

pub struct Traffic(Arc<AtomicBool>, Option<JoinHandle<Result<Tally>>>);

impl Traffic {
    /// Asks for the first `names` items over and over, and again after `timeout` without an answer.
    pub fn start(client: Client, names: usize, timeout: Duration) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = Arc::clone(&stop);
        Self(stop, Some(thread::spawn(move || run(client, names, timeout, &stopped))))
    }

    /// Waits for the open requests. Fails if any request was never answered.
    pub fn finish(mut self) -> Result<Tally> {
        self.0.store(true, Relaxed);
        let tally = self.1.take().expect("it finishes once").join().expect("it does not panic")?;
        ensure!(tally.answered > 0, "nothing was asked");
        Ok(tally)
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn run(mut client: Client, names: usize, timeout: Duration, stop: &AtomicBool) -> Result<Tally> {
    let (mut open, mut tally) = (HashMap::<NameBuf, (Instant, Instant)>::new(), Tally::default());
    let (start, mut next, mut due) = (Instant::now(), 0, Instant::now());
    loop {
        let (now, stopping) = (Instant::now(), stop.load(Relaxed) || start.elapsed() > LONGEST_RUN);
        if stopping && open.is_empty() {
            return Ok(tally);
        }
        due = due.max(now - 20 * PACE);
        while !stopping && open.len() < WINDOW && due <= now {
            client.send(interest(&item(next)))?;
            open.entry(item(next)).or_insert((now, now));
            (next, due) = ((next + 1) % names, due + PACE);
        }
        for (name, (first, last)) in open.iter_mut().filter(|(_, (_, last))| now > *last + timeout)
        {
            ensure!(now < *first + PATIENCE, "{name} is never answered");
            client.send(interest(name))?;
            (*last, tally.retransmitted) = (now, tally.retransmitted + 1);
        }
        match client.receive(Duration::from_millis(1))? {
            Some(packet) if packet.kind == Kind::Data => {
                ensure!(
                    packet.data().content() == packet.name.as_name().as_bytes(),
                    "wrong content"
                );
                if let Some((first, _)) = open.remove(&packet.name) {
                    (tally.answered, tally.slowest) =
                        (tally.answered + 1, tally.slowest.max(first.elapsed()));
                }
            }
            Some(_) => tally.nacks += 1,
            None => {}
        }
    }
}
