//! The PIT's timer.
//!
//! Expiry is checked on lookup, so it is exact and no entry needs a timer. A periodic sweep, in
//! short steps, frees the expired entries that are never looked up again. Nearly all Interests are
//! answered in time, and for them the sweep costs one comparison.

use super::records::{Entry, EntryId};
use crate::{Instant, NameId};

/// The least time from one sweep to the next.
const PAUSE_MS: u64 = 100;
/// The most entries that one step looks at.
const STEP: usize = 2048;

pub(crate) struct Sweep {
    /// No entry that the cursor has passed, or that was added since, expires before this.
    earliest: Instant,
    not_before: Instant,
    /// The index of the next entry to look at; 0 between sweeps.
    cursor: usize,
}

impl Sweep {
    pub fn new() -> Self {
        Self { earliest: Instant::NEVER, not_before: Instant::ZERO, cursor: 0 }
    }

    #[inline(always)]
    pub fn watch(&mut self, expires: Instant) {
        self.earliest = self.earliest.min(expires);
    }

    /// When the next step is due.
    #[inline]
    pub fn next_step(&self) -> Instant {
        if self.cursor == 0 { self.earliest.max(self.not_before) } else { self.not_before }
    }

    /// Looks at the next few of `entries`, and appends those that have expired.
    pub fn step(&mut self, entries: &[Entry], now: Instant, expired: &mut Vec<EntryId>) {
        if self.cursor == 0 {
            self.earliest = Instant::NEVER;
        }
        for (index, entry) in entries.iter().enumerate().skip(self.cursor).take(STEP) {
            match entry.expires {
                _ if entry.name_id == NameId::NONE => {}
                expires if expires <= now => expired.push(EntryId(index as u32)),
                expires => self.watch(expires),
            }
        }
        self.cursor += STEP;
        if self.cursor >= entries.len() {
            (self.cursor, self.not_before) = (0, now.plus_ms(PAUSE_MS));
        }
    }
}
