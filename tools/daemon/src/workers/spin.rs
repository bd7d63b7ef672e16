//! When a worker without work keeps looking for more, and when it sleeps.
//!
//! Looking pays if work comes sooner than a sleep and a wake-up would take. It does not at a low
//! rate, or while the process that would send the work waits for this very CPU. So each look that
//! finds nothing doubles the number of pauses in which the worker sleeps at once.

use std::time::Duration;

use poolcache_dataplane::Instant;

/// How long a worker looks: about what sleeping and waking would cost.
const SPIN: Duration = Duration::from_micros(30);
/// It still looks in one pause of this many, to notice when that pays again.
const MOST_SKIPS: u32 = 127;

#[derive(Default)]
pub struct Spin {
    until: Instant,
    /// Whether a turn has found nothing since the last work.
    is_looking: bool,
    skips: u32,
    skips_left: u32,
}

impl Spin {
    /// Notes how a turn of the worker's loop has ended.
    #[inline]
    pub fn end_turn(&mut self, had_work: bool, now: Instant) {
        if had_work {
            if self.is_looking {
                self.skips = 0;
            }
            self.until = if self.skips_left == 0 { now + SPIN } else { Instant::ZERO };
        }
        self.is_looking = !had_work && self.until != Instant::ZERO;
    }

    /// Whether the next turn may sleep.
    #[inline]
    pub fn may_sleep(&mut self, now: Instant) -> bool {
        if self.until == Instant::ZERO {
            self.skips_left = self.skips_left.saturating_sub(1);
        } else if now > self.until {
            self.skips = (2 * self.skips + 1).min(MOST_SKIPS);
            *self = Self { skips: self.skips, skips_left: self.skips, ..Self::default() };
        }
        self.until == Instant::ZERO
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For how many microseconds the worker looks in 1,000 pauses of this many each.
    fn looked(spin: &mut Spin, now: &mut Instant, pause: u64) -> u64 {
        let mut total = 0;
        for _ in 0..1000 {
            let next = *now + Duration::from_micros(pause);
            while !spin.may_sleep(*now) && *now < next {
                (*now, total) = (*now + Duration::from_micros(1), total + 1);
                spin.end_turn(false, *now);
            }
            *now = next;
            spin.end_turn(true, *now);
        }
        total
    }

    #[test]
    fn a_worker_looks_for_work_only_while_that_finds_some() {
        let (spin, now) = (&mut Spin::default(), &mut Instant::default());
        assert_eq!(looked(spin, now, 10), 9990);
        assert!(looked(spin, now, 100) < 500);
        assert!(looked(spin, now, 10) > 8500);
    }
}
