//! Measures a device alone. `compare.py`, beside this file, runs it next to dpdk-testpmd.
//!
//! ```text
//! echo answer URI SECONDS WORK_NS   send every frame back, spending WORK_NS more on each
//! echo drive URI SECONDS BYTES      for each line of input, keep frames in flight for
//!                                   SECONDS and print how many returned a second
//! ```

use std::error::Error;
use std::time::{Duration, Instant};

use poolcache_devices::{BURST, Queue};

/// Frames in flight: enough to keep both sides busy, and too few to overflow a ring.
const WINDOW: u64 = 256;
const WARM_UP: Duration = Duration::from_millis(10);
/// Frames that are this late count as lost.
const TIMEOUT: Duration = Duration::from_millis(500);

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [command, uri, seconds, amount] = &arguments[..] else {
        return Err("usage: echo answer URI SECONDS WORK_NS | echo drive URI SECONDS BYTES".into());
    };
    let duration = Duration::try_from_secs_f64(seconds.parse()?)?;
    let queue = poolcache_devices::open(uri, 1).map_err(|error| error.to_string())?.remove(0);
    match command.as_str() {
        "answer" => answer(queue, duration, Duration::from_nanos(amount.parse()?)),
        "drive" => {
            let mut driver = Driver { queue, packet: vec![0xfd; amount.parse()?], in_flight: 0 };
            for _ in std::io::stdin().lines().map_while(Result::ok) {
                println!("{:.0}", driver.measure(duration)?);
            }
        }
        _ => return Err("the commands are answer and drive".into()),
    }
    Ok(())
}

fn answer(Queue { mut rx, mut tx, .. }: Queue, duration: Duration, work: Duration) {
    let start = Instant::now();
    while start.elapsed() < duration {
        for _ in 0..1024 {
            let burst = rx.receive();
            if !work.is_zero() && !burst.is_empty() {
                let done = Instant::now() + work * burst.len() as u32;
                while Instant::now() < done {}
            }
            for frame in &burst {
                let _counted = tx.send(frame.peer, &[], frame.bytes);
            }
            tx.flush();
        }
    }
}

struct Driver {
    queue: Queue,
    packet: Vec<u8>,
    in_flight: u64,
}

impl Driver {
    /// The clock starts a little after the first frame has returned.
    fn measure(&mut self, duration: Duration) -> Result<f64, &'static str> {
        let Self { queue: Queue { rx, tx, remote }, packet, in_flight } = self;
        let (began, mut heard) = (Instant::now(), Instant::now());
        let (mut start, mut returned) = (None, 0);
        loop {
            for _ in 0..(WINDOW - *in_flight).min(BURST as u64) {
                *in_flight += u64::from(tx.send(remote, &[], packet).is_ok());
            }
            tx.flush();
            let burst = rx.receive();
            if burst.iter().any(|frame| frame.bytes.len() != packet.len()) {
                return Err("a frame came back with another length");
            }
            let (now, count) = (Instant::now(), burst.len() as u64);
            *in_flight = in_flight.saturating_sub(count);
            if count > 0 {
                heard = now;
                start.get_or_insert(now + WARM_UP);
            } else if now - heard > TIMEOUT {
                (*in_flight, heard) = (0, now);
            }
            match start {
                Some(start) if now >= start + duration => {
                    return Ok(returned as f64 / duration.as_secs_f64());
                }
                Some(start) if now >= start => returned += count,
                None if now - began > Duration::from_secs(20) => return Err("nothing came back"),
                _ => {}
            }
        }
    }
}
