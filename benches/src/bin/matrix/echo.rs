//! The load for a program that only echoes frames, such as testpmd. It checks only the length of
//! what returns, so that it slows the echo as little as possible.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use poolcache_devices::{BURST, Queue};

use crate::results::ClosedLoopResult;
use crate::setup::{INTEREST_LIFETIME, START_TIMEOUT};

pub struct Echo {
    queue: Queue,
    frame: Vec<u8>,
}

impl Echo {
    /// Opens a device, and waits until a frame of `bytes` has returned.
    pub fn open(uri: &str, bytes: usize) -> Result<Self> {
        let queue = poolcache_devices::open(uri, 1).map_err(|error| anyhow!("{error}"))?.remove(0);
        let (mut echo, began) = (Self { queue, frame: vec![0xfd; bytes] }, Instant::now());
        while echo.closed_loop(1, Duration::from_millis(1))?.data == 0 {
            ensure!(began.elapsed() < START_TIMEOUT, "nothing comes back on {uri}");
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(echo)
    }

    /// Keeps `window` frames in flight for `duration`, and waits for the last.
    pub fn closed_loop(&mut self, window: usize, duration: Duration) -> Result<ClosedLoopResult> {
        let Self { queue: Queue { rx, tx, remote }, frame } = self;
        let start = Instant::now();
        let (mut now, mut last_received, mut in_flight, mut data) = (start, start, 0, 0);
        while now < start + duration || (in_flight > 0 && now < last_received + INTEREST_LIFETIME) {
            if now < start + duration {
                for _ in 0..(window - in_flight).min(BURST) {
                    in_flight += usize::from(tx.send(remote, &[], frame).is_ok());
                }
            }
            tx.flush();
            let burst = rx.receive();
            let is_whole = burst.iter().all(|echoed| echoed.bytes.len() == frame.len());
            ensure!(is_whole, "a frame came back with another length");
            now = Instant::now();
            if !burst.is_empty() {
                in_flight = in_flight.saturating_sub(burst.len());
                (last_received, data) = (now, data + burst.len() as u64);
            }
        }
        let per_second = data as f64 / duration.max(last_received - start).as_secs_f64();
        Ok(ClosedLoopResult { data, per_second, lost: in_flight as u64, busy: 1.0 })
    }
}
