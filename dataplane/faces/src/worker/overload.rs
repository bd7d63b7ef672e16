//! Under overload, answers go before new Interests.
//!
//! A read takes about as many bytes from each source, and so takes far more Interests than Data. A
//! worker that is short of time would forward Interests whose Data it then has no time for. So when
//! it has forwarded many more than were answered, the sources that bring the most Interests rest
//! until the others have had as many packets. Their excess waits in the sender, or is dropped by the
//! kernel or the ring, where it costs the worker nothing. A worker with nothing else to do ends the rest.

use std::ops::AddAssign;
use std::time::Duration;

use poolcache_tables::Instant;

use crate::sys::Token;

/// How far forwarded Interests may run ahead of answers while the worker is never idle.
const MAX_LEAD: u64 = 512;
/// A source that brings fewer Interests in a turn never rests.
const MODEST: u64 = 8;
/// A rest ends once the worker has had nothing to do for this long in all.
const PATIENCE: Duration = Duration::from_micros(50);
const LONGEST_REST: Duration = Duration::from_millis(50);

/// What packets come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Origin {
    Socket(Token),
    /// The device with this serial number.
    Ring(usize),
}

/// The packets of one read.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Haul {
    pub interests: u64,
    /// Data and Nacks.
    pub answers: u64,
}

impl AddAssign for Haul {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.interests += other.interests;
        self.answers += other.answers;
    }
}

#[derive(Default)]
pub(super) struct Precedence {
    /// Those of this turn, and their sum.
    hauls: Vec<(Origin, Haul)>,
    total: Haul,
    /// Interests sent in this turn.
    pub forwarded: u64,
    lead: u64,
    resting: Vec<Origin>,
    rest_ends: Instant,
    idle: Duration,
    last_turn: Instant,
}

impl Precedence {
    #[inline]
    pub fn note(&mut self, origin: Origin, haul: Haul) {
        self.total += haul;
        match self.hauls.last_mut() {
            Some((last, sum)) if *last == origin => *sum += haul,
            _ => self.hauls.push((origin, haul)),
        }
    }

    /// Ends a turn, and tells `set_resting` each source that begins or ends a rest.
    #[inline]
    pub fn end_turn(&mut self, now: Instant, mut set_resting: impl FnMut(Origin, bool)) {
        let Haul { interests, answers } = std::mem::take(&mut self.total);
        let (lead, is_idle) =
            (self.lead + std::mem::take(&mut self.forwarded), interests + answers == 0);
        if self.resting.is_empty() {
            self.lead = if is_idle { 0 } else { lead.saturating_sub(answers) };
        } else {
            self.lead = lead.saturating_sub(answers + interests);
            if is_idle {
                self.idle += now - self.last_turn;
            }
            if self.lead == 0 || self.idle >= PATIENCE || now >= self.rest_ends {
                self.end_rest(&mut set_resting);
            }
        }
        if self.lead > MAX_LEAD {
            self.rest_the_heaviest(now, interests, &mut set_resting);
        }
        self.hauls.clear();
        self.last_turn = now;
    }

    /// To be called before the worker sleeps, too.
    pub fn end_rest(&mut self, mut set_resting: impl FnMut(Origin, bool)) {
        self.resting.drain(..).for_each(|origin| set_resting(origin, false));
        (self.lead, self.idle) = (0, Duration::ZERO);
    }

    #[cold]
    fn rest_the_heaviest(
        &mut self,
        now: Instant,
        interests: u64,
        mut set_resting: impl FnMut(Origin, bool),
    ) {
        if self.resting.is_empty() {
            self.rest_ends = now + LONGEST_REST;
        }
        self.hauls.sort_unstable_by_key(|&(origin, _)| origin);
        self.hauls.dedup_by(|(origin, haul), (kept, sum)| {
            (origin == kept).then(|| *sum += *haul).is_some()
        });
        let askers = self.hauls.iter().filter(|(_, haul)| haul.interests > 0).count() as u64;
        let least = (interests / askers.max(1)).max(MODEST);
        for &(origin, haul) in &self.hauls {
            if haul.interests >= least && haul.answers == 0 {
                self.resting.push(origin);
                set_resting(origin, true);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FLOOD: Origin = Origin::Ring(0);
    const CONSUMER: Origin = Origin::Ring(1);
    const PRODUCER: Origin = Origin::Ring(2);

    #[derive(Default)]
    struct Worker(Precedence, Instant);

    impl Worker {
        /// A turn of 10 µs with these Interests and answers, and what changes after it.
        fn turn(&mut self, hauls: &[(Origin, u64, u64)], forwarded: u64) -> Vec<(Origin, bool)> {
            for &(origin, interests, answers) in hauls {
                self.0.note(origin, Haul { interests, answers });
            }
            (self.0.forwarded, self.1) = (forwarded, self.1 + Duration::from_micros(10));
            let mut changes = Vec::new();
            self.0.end_turn(self.1, |origin, rests| changes.push((origin, rests)));
            changes
        }

        fn flooded() -> Self {
            let mut worker = Self::default();
            let hauls = [(FLOOD, 500, 0), (CONSUMER, 20, 0), (FLOOD, 500, 0), (PRODUCER, 0, 20)];
            assert_eq!(worker.turn(&hauls, 1020), [(FLOOD, true)]);
            worker
        }

        fn turns_of_rest(mut self, hauls: &[(Origin, u64, u64)], forwarded: u64) -> Option<u64> {
            (1..10_000).find(|_| self.turn(hauls, forwarded) == [(FLOOD, false)])
        }
    }

    #[test]
    fn a_flood_rests_until_its_interests_are_answered_or_there_is_nothing_else_to_do() {
        assert_eq!(Worker::flooded().turns_of_rest(&[(PRODUCER, 0, 100)], 0), Some(10));
        assert_eq!(Worker::flooded().turns_of_rest(&[(CONSUMER, 5, 0)], 0), Some(200));
        assert_eq!(Worker::flooded().turns_of_rest(&[], 0), Some(5));
        assert_eq!(Worker::flooded().turns_of_rest(&[(CONSUMER, 5, 0)], 5), Some(5000));
    }

    #[test]
    fn nothing_rests_for_hits_for_balanced_traffic_or_on_a_worker_with_time_to_spare() {
        let mut worker = Worker::default();
        for _ in 0..100 {
            assert_eq!(worker.turn(&[(FLOOD, 4000, 0)], 0), []);
            assert_eq!(worker.turn(&[(FLOOD, 4000, 0), (PRODUCER, 0, 4000)], 4000), []);
            assert_eq!(worker.turn(&[(FLOOD, 500, 0)], 500), []);
            assert_eq!(worker.turn(&[], 0), []);
        }
    }
}
