//! Overload control: Data and Nacks are read before new Interests.
//!
//! A read takes about as many bytes from each source, and so takes far more Interests than Data. A
//! worker that is short of time would forward Interests whose Data it then has no time for. So when
//! it has forwarded many more than were answered, it pauses the sources that bring the most Interests
//! until the others have had as many packets. Their excess waits in the sender, or is dropped by the
//! kernel or the ring, where it costs the worker nothing. An idle worker resumes them.

use std::ops::AddAssign;
use std::time::Duration;

use poolcache_tables::Instant;

use crate::sys::Token;

/// How far forwarded Interests may run ahead of answers while the worker is never idle.
const MAX_LEAD: u64 = 512;
/// A source that brings fewer Interests in a turn is never paused.
const MIN_INTERESTS_TO_PAUSE: u64 = 8;
/// A pause ends once the worker has had nothing to do for this long in all.
const IDLE_TO_RESUME: Duration = Duration::from_micros(50);
const MAX_PAUSE: Duration = Duration::from_millis(50);

/// A source that can be paused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Origin {
    Socket(Token),
    /// The device with this serial number.
    Ring(usize),
}

/// The packets of one read.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ReadCounts {
    pub interests: u64,
    /// Data and Nacks.
    pub answers: u64,
}

impl AddAssign for ReadCounts {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.interests += other.interests;
        self.answers += other.answers;
    }
}

#[derive(Default)]
pub(crate) struct OverloadControl {
    /// The reads of this turn, and their sum.
    reads: Vec<(Origin, ReadCounts)>,
    total: ReadCounts,
    /// Interests sent in this turn.
    pub forwarded: u64,
    /// How many more Interests were forwarded than answered.
    lead: u64,
    paused: Vec<Origin>,
    pause_ends: Instant,
    idle: Duration,
    last_turn: Instant,
}

impl OverloadControl {
    #[inline]
    pub fn record(&mut self, origin: Origin, counts: ReadCounts) {
        self.total += counts;
        match self.reads.last_mut() {
            Some((last, sum)) if *last == origin => *sum += counts,
            _ => self.reads.push((origin, counts)),
        }
    }

    /// Ends a turn, and calls `set_paused` for each source to pause or resume.
    #[inline]
    pub fn end_turn(&mut self, now: Instant, mut set_paused: impl FnMut(Origin, bool)) {
        let ReadCounts { interests, answers } = std::mem::take(&mut self.total);
        let (lead, is_idle) =
            (self.lead + std::mem::take(&mut self.forwarded), interests + answers == 0);
        if self.paused.is_empty() {
            self.lead = if is_idle { 0 } else { lead.saturating_sub(answers) };
        } else {
            self.lead = lead.saturating_sub(answers + interests);
            if is_idle {
                self.idle += now - self.last_turn;
            }
            if self.lead == 0 || self.idle >= IDLE_TO_RESUME || now >= self.pause_ends {
                self.resume_all(&mut set_paused);
            }
        }
        if self.lead > MAX_LEAD {
            self.pause_the_heaviest(now, interests, &mut set_paused);
        }
        self.reads.clear();
        self.last_turn = now;
    }

    /// Resumes all sources. The worker also calls this before it sleeps.
    pub fn resume_all(&mut self, mut set_paused: impl FnMut(Origin, bool)) {
        self.paused.drain(..).for_each(|origin| set_paused(origin, false));
        (self.lead, self.idle) = (0, Duration::ZERO);
    }

    #[cold]
    fn pause_the_heaviest(
        &mut self,
        now: Instant,
        interests: u64,
        mut set_paused: impl FnMut(Origin, bool),
    ) {
        if self.paused.is_empty() {
            self.pause_ends = now + MAX_PAUSE;
        }
        self.reads.sort_unstable_by_key(|&(origin, _)| origin);
        self.reads.dedup_by(|(origin, counts), (kept, sum)| {
            (origin == kept).then(|| *sum += *counts).is_some()
        });
        let senders = self.reads.iter().filter(|(_, counts)| counts.interests > 0).count() as u64;
        let least = (interests / senders.max(1)).max(MIN_INTERESTS_TO_PAUSE);
        for &(origin, counts) in &self.reads {
            if counts.interests >= least && counts.answers == 0 {
                self.paused.push(origin);
                set_paused(origin, true);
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
    struct Fixture(OverloadControl, Instant);

    impl Fixture {
        /// A turn of 10 µs with these Interests and answers, and what changes after it.
        fn turn(&mut self, reads: &[(Origin, u64, u64)], forwarded: u64) -> Vec<(Origin, bool)> {
            for &(origin, interests, answers) in reads {
                self.0.record(origin, ReadCounts { interests, answers });
            }
            (self.0.forwarded, self.1) = (forwarded, self.1 + Duration::from_micros(10));
            let mut changes = Vec::new();
            self.0.end_turn(self.1, |origin, is_paused| changes.push((origin, is_paused)));
            changes
        }

        fn flooded() -> Self {
            let mut worker = Self::default();
            let reads = [(FLOOD, 500, 0), (CONSUMER, 20, 0), (FLOOD, 500, 0), (PRODUCER, 0, 20)];
            assert_eq!(worker.turn(&reads, 1020), [(FLOOD, true)]);
            worker
        }

        fn turns_paused(mut self, reads: &[(Origin, u64, u64)], forwarded: u64) -> Option<u64> {
            (1..10_000).find(|_| self.turn(reads, forwarded) == [(FLOOD, false)])
        }
    }

    #[test]
    fn a_flood_is_paused_until_its_interests_are_answered_or_there_is_nothing_else_to_do() {
        assert_eq!(Fixture::flooded().turns_paused(&[(PRODUCER, 0, 100)], 0), Some(10));
        assert_eq!(Fixture::flooded().turns_paused(&[(CONSUMER, 5, 0)], 0), Some(200));
        assert_eq!(Fixture::flooded().turns_paused(&[], 0), Some(5));
        assert_eq!(Fixture::flooded().turns_paused(&[(CONSUMER, 5, 0)], 5), Some(5000));
    }

    #[test]
    fn nothing_is_paused_for_hits_for_balanced_traffic_or_on_a_worker_with_time_to_spare() {
        let mut worker = Fixture::default();
        for _ in 0..100 {
            assert_eq!(worker.turn(&[(FLOOD, 4000, 0)], 0), []);
            assert_eq!(worker.turn(&[(FLOOD, 4000, 0), (PRODUCER, 0, 4000)], 4000), []);
            assert_eq!(worker.turn(&[(FLOOD, 500, 0)], 500), []);
            assert_eq!(worker.turn(&[], 0), []);
        }
    }
}
