//! Whether another member is worth waiting for, judged from its answers to lookups.

use poolcache_tables::Instant;

use super::message::Ticket;

/// After this many lookups in a row have timed out, Interests stop waiting for the member.
const SILENT_AFTER: u8 = 3;
/// The round-trip time is the shortest of a period, so that a stall does not count as distance.
const PERIOD_MS: u64 = 1000;
const MIN_SAMPLES: u8 = 8;
/// A lookup that has had no answer for this long is taken to be lost.
const LOST_AFTER_MS: u64 = 2000;

pub(crate) struct MemberHealth {
    heard_at: Instant,
    timeouts: u8,
    rtt_ns: u64,
    period_ends: Instant,
    period_shortest_ns: u64,
    period_samples: u8,
    /// A lookup that has timed out, and when it was sent. A member that is farther away than the
    /// time-out can be measured only by such lookups.
    overdue: Option<(Ticket, Instant)>,
}

impl MemberHealth {
    pub fn new() -> Self {
        Self {
            heard_at: Instant::ZERO,
            timeouts: 0,
            rtt_ns: 0,
            period_ends: Instant::ZERO,
            period_shortest_ns: u64::MAX,
            period_samples: 0,
            overdue: None,
        }
    }

    /// The member has answered some lookup.
    #[inline]
    pub fn record_reply(&mut self, now: Instant) {
        (self.heard_at, self.timeouts) = (now, 0);
    }

    /// The member has answered a lookup that was sent at `sent`.
    #[inline(always)]
    pub fn measure(&mut self, sent: Instant, now: Instant) {
        let round_trip = now.as_nanos() - sent.as_nanos();
        if self.period_samples == 0 {
            self.period_ends = now.plus_ms(PERIOD_MS);
        }
        self.rtt_ns = self.rtt_ns.min(round_trip);
        self.period_shortest_ns = self.period_shortest_ns.min(round_trip);
        self.period_samples = self.period_samples.saturating_add(1);
        if now >= self.period_ends && self.period_samples >= MIN_SAMPLES {
            self.rtt_ns = std::mem::replace(&mut self.period_shortest_ns, u64::MAX);
            self.period_samples = 0;
        }
    }

    /// The member has answered a lookup that no longer waits.
    #[cold]
    pub fn measure_late(&mut self, ticket: Ticket, now: Instant) {
        if let Some((_, sent)) = self.overdue.take_if(|(overdue, _)| *overdue == ticket) {
            self.measure(sent, now);
        }
    }

    /// A lookup that was sent at `sent` has had no answer.
    pub fn time_out(&mut self, ticket: Ticket, sent: Instant) {
        self.timeouts = self.timeouts.saturating_add((self.heard_at <= sent).into());
        if self.overdue.is_none_or(|(_, earlier)| earlier.plus_ms(LOST_AFTER_MS) <= sent) {
            self.overdue = Some((ticket, sent));
        }
    }

    #[inline]
    pub fn is_silent(&self) -> bool {
        self.timeouts >= SILENT_AFTER
    }

    /// The round-trip time to the member, or zero until that is known.
    #[inline]
    pub fn rtt_ns(&self) -> u64 {
        self.rtt_ns
    }
}
