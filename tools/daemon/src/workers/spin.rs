//! Decides whether an idle worker spins, polling for work, or sleeps.
//!
//! Spinning pays if work comes sooner than a sleep and a wake-up would take. It does not at a low
//! rate, or while the sender waits for this very CPU. So it backs off exponentially: each spin that
//! finds nothing doubles the number of idle periods in which the worker sleeps at once.

use std::time::Duration;

use poolcache_dataplane::Instant;

/// How long a worker spins: about what sleeping and waking would cost.
const SPIN: Duration = Duration::from_micros(30);
/// The most idle periods in a row without a spin, so that the worker notices when it pays again.
const MAX_SKIPS: u32 = 127;

#[derive(Default)]
pub struct AdaptiveSpin {
    until: Instant,
    /// Whether an iteration has found nothing since the last work.
    is_spinning: bool,
    skips: u32,
    skips_left: u32,
}

impl AdaptiveSpin {
    /// Notes how an iteration of the worker's loop has ended.
    #[inline]
    pub fn end_iteration(&mut self, had_work: bool, now: Instant) {
        if had_work {
            if self.is_spinning {
                self.skips = 0;
            }
            self.until = if self.skips_left == 0 { now + SPIN } else { Instant::ZERO };
        }
        self.is_spinning = !had_work && self.until != Instant::ZERO;
    }

    /// Whether the next iteration may sleep.
    #[inline]
    pub fn may_sleep(&mut self, now: Instant) -> bool {
        if self.until == Instant::ZERO {
            self.skips_left = self.skips_left.saturating_sub(1);
        } else if now > self.until {
            self.skips = (2 * self.skips + 1).min(MAX_SKIPS);
            *self = Self { skips: self.skips, skips_left: self.skips, ..Self::default() };
        }
        self.until == Instant::ZERO
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For how many microseconds the worker spins in 1,000 idle periods of `pause` each.
    fn time_spinning(spin: &mut AdaptiveSpin, now: &mut Instant, pause: u64) -> u64 {
        let mut total = 0;
        for _ in 0..1000 {
            let next = *now + Duration::from_micros(pause);
            while !spin.may_sleep(*now) && *now < next {
                (*now, total) = (*now + Duration::from_micros(1), total + 1);
                spin.end_iteration(false, *now);
            }
            *now = next;
            spin.end_iteration(true, *now);
        }
        total
    }

    #[test]
    fn a_worker_spins_only_while_that_finds_work() {
        let (spin, now) = &mut (AdaptiveSpin::default(), Instant::ZERO);
        assert_eq!(time_spinning(spin, now, 10), 9990);
        assert!(time_spinning(spin, now, 100) < 500);
        assert!(time_spinning(spin, now, 10) > 8500);
    }
}
