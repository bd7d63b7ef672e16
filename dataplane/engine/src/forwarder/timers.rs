//! The engine's clock and its timed work: lookup deadlines, PIT expiry, cleanup, and the scheme's
//! timer.

use poolcache_tables::Instant;

use super::{Forwarder, State};
use crate::tier::LookupState;
use crate::{DropReason, Output};

/// How often incomplete fragments and dead nonces are expired, while there are any.
const CLEANUP_MS: u64 = 500;

impl State {
    #[inline(always)]
    pub(crate) fn next_deadline(&self) -> Instant {
        let needs_cleanup = !self.reassembler.is_empty() || !self.dead_nonces.is_empty();
        let cleanup = if needs_cleanup { self.cleanup_at } else { Instant::NEVER };
        self.tables.next_sweep().min(cleanup).min(self.next_scheme_deadline())
    }

    #[inline(always)]
    pub(crate) fn next_scheme_deadline(&self) -> Instant {
        self.scheme.as_ref().map_or(self.waits.due(), |host| host.wake_at.min(self.waits.due()))
    }
}

impl<O: Output> Forwarder<'_, O> {
    /// Moves the clock on, and does the timed work that is then due.
    #[inline(always)]
    pub(super) fn advance_clock(&mut self, now: Instant) {
        self.state.now = self.state.now.max(now);
        if self.state.next_deadline() <= self.state.now {
            self.run_timers();
        }
    }

    #[cold]
    pub(crate) fn run_timers(&mut self) {
        if self.state.waits.due() <= self.state.now {
            self.end_overdue_waits();
        }
        let (now, state) = (self.state.now, &mut *self.state);
        if state.tables.next_sweep() <= now {
            state.entries.clear();
            state.tables.sweep(now, &mut state.entries);
            while let Some(entry) = state.entries.pop() {
                if !LookupState::is_waiting(state.tables.entry(entry)) {
                    state.remove_unsatisfied(entry, state.tables.entry(entry).expires());
                }
            }
        }
        if state.cleanup_at <= now {
            state.cleanup_at = now.plus_ms(CLEANUP_MS);
            state.dead_nonces.expire(now);
            state.reassembler.expire(now - Instant::ZERO);
            state.egress.counters.drops[DropReason::Incomplete] +=
                state.reassembler.take_abandoned();
        }
        self.run_scheme_timer();
    }
}
