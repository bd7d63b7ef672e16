//! Repeats a trial that suffered steal time: time in which a virtual machine's host took its CPUs.
//! Which attempt counts depends only on the steal time that the kernel reports, never on the
//! outcome.

use std::cell::Cell;
use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// The share of a trial's length that may be stolen, from all CPUs together. The kernel counts in
/// ticks of 10 ms, so a short trial must see none.
const TOLERANCE: f64 = 0.04;

/// Runs the trials of one row, and adds up their steal time.
pub struct StealFilter {
    attempts: usize,
    /// The steal time and the length of the attempts that counted.
    stolen: Cell<Duration>,
    elapsed: Cell<Duration>,
}

impl StealFilter {
    pub fn new(attempts: usize) -> Self {
        Self { attempts, stolen: Cell::default(), elapsed: Cell::default() }
    }

    /// The outcome of the first attempt within the tolerance, or else of the one with the least
    /// steal time.
    pub fn trial<T>(&self, attempt: impl FnMut() -> Result<T>) -> Result<T> {
        self.trial_by(stolen_so_far, attempt)
    }

    fn trial_by<T>(
        &self,
        stolen_so_far: impl Fn() -> Result<Duration>,
        mut attempt: impl FnMut() -> Result<T>,
    ) -> Result<T> {
        let mut best: Option<(Duration, Duration, T)> = None;
        for _ in 0..self.attempts {
            let (before, began) = (stolen_so_far()?, Instant::now());
            let outcome = attempt()?;
            let (stolen, elapsed) = (stolen_so_far()?.saturating_sub(before), began.elapsed());
            if best.as_ref().is_none_or(|best| stolen < best.0) {
                best = Some((stolen, elapsed, outcome));
            }
            if stolen <= elapsed.mul_f64(TOLERANCE) {
                break;
            }
        }
        let (stolen, elapsed, outcome) = best.context("there must be an attempt")?;
        self.stolen.update(|sum| sum + stolen);
        self.elapsed.update(|sum| sum + elapsed);
        Ok(outcome)
    }

    /// The time that was stolen during the kept trials, over their length.
    pub fn stolen_share(&self) -> f64 {
        self.stolen.get().div_duration_f64(self.elapsed.get())
    }
}

/// The machine's steal time, which is the eighth figure of `/proc/stat`.
fn stolen_so_far() -> Result<Duration> {
    let text = fs::read_to_string("/proc/stat")?;
    let ticks: u32 = text.split_whitespace().nth(8).context("/proc/stat is too short")?.parse()?;
    Ok(Duration::from_secs(ticks.into()) / rustix::param::clock_ticks_per_second().try_into()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_attempt_without_steal_time_counts_or_else_the_one_with_least() {
        for (steal_times, kept) in [([900, 0, 0], 1), ([900, 700, 800], 1), ([0, 0, 0], 0)] {
            let (stolen, mut attempts) = (Cell::new(0), 0..);
            let attempt = || {
                let number = attempts.next().unwrap();
                stolen.update(|sum| sum + steal_times[number]);
                Ok(number)
            };
            let outcome =
                StealFilter::new(3).trial_by(|| Ok(Duration::from_secs(stolen.get())), attempt);
            assert_eq!(outcome.unwrap(), kept);
        }
    }
}
