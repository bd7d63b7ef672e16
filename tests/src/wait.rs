//! Waiting for a condition, with deadlines that a loaded machine still meets.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};

/// How long to wait for something that must happen.
pub const PATIENCE: Duration = Duration::from_secs(20);

/// How long to watch for something that must not happen.
pub const QUIET: Duration = Duration::from_millis(250);

/// Calls `probe` until it gives a value, for at most [`PATIENCE`]. An error ends the wait at once.
pub fn eventually<T>(what: &str, probe: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    eventually_within(PATIENCE, what, probe)
}

/// [`eventually`], with a limit of the caller's.
pub fn eventually_within<T>(
    limit: Duration,
    what: &str,
    mut probe: impl FnMut() -> Result<Option<T>>,
) -> Result<T> {
    let start = Instant::now();
    let mut pause = Duration::from_millis(2);
    loop {
        if let Some(value) = probe()? {
            return Ok(value);
        }
        if start.elapsed() > limit {
            bail!("waited {limit:?} in vain for {what}");
        }
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(100));
    }
}
