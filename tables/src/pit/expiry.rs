//! The PIT's timer.
//!
//! Whoever finds an entry checks its time, so expiry is exact without a timer for each entry. What
//! is left to do is to free the entries that nobody asks for again, and a sweep does that in short
//! steps. Nearly all Interests are answered in time, and pay one comparison for it.

use super::EntryId;
use crate::{Instant, NodeId, Tables};

/// The least time from one sweep to the next.
const PAUSE_MS: u64 = 100;
/// The most entries that one step looks at.
const STEP: usize = 2048;

pub(super) struct Sweep {
    /// No entry that the hand has passed, or that was added since, expires before this.
    earliest: Instant,
    not_before: Instant,
    /// The next place to look at; 0 between sweeps.
    hand: usize,
}

impl Sweep {
    pub fn new() -> Self {
        Self { earliest: Instant::NEVER, not_before: Instant::ZERO, hand: 0 }
    }

    #[inline(always)]
    pub fn watch(&mut self, expires: Instant) {
        self.earliest = self.earliest.min(expires);
    }
}

impl Tables {
    /// When [`sweep`](Self::sweep) next has work.
    #[inline]
    pub fn next_sweep(&self) -> Instant {
        let sweep = &self.pit.sweep;
        match sweep.hand {
            _ if self.pit.entries.len() == 0 => Instant::NEVER,
            0 => sweep.earliest.max(sweep.not_before),
            _ => sweep.not_before,
        }
    }

    /// Makes a later sweep find an entry that the caller kept when an earlier one found it.
    #[inline]
    pub fn watch_expiry(&mut self, id: EntryId) {
        self.pit.sweep.watch(self.pit.entries[id.0].expires);
    }

    /// Takes one step of a sweep, and appends the expired entries for the caller to remove.
    pub fn sweep(&mut self, now: Instant, expired: &mut Vec<EntryId>) {
        let (sweep, entries) = (&mut self.pit.sweep, self.pit.entries.places());
        if sweep.hand == 0 {
            sweep.earliest = Instant::NEVER;
        }
        for (place, entry) in entries.iter().enumerate().skip(sweep.hand).take(STEP) {
            match entry.expires {
                _ if entry.node == NodeId::NONE => {}
                expires if expires <= now => expired.push(EntryId(place as u32)),
                expires => sweep.watch(expires),
            }
        }
        sweep.hand += STEP;
        if sweep.hand >= entries.len() {
            (sweep.hand, sweep.not_before) = (0, now.plus_ms(PAUSE_MS));
        }
    }
}
