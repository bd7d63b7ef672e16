//! Detects that a consumer retransmits an Interest, even after its PIT entry has expired.

use std::time::Duration;

use poolcache_engine::scheme::Context;
use poolcache_tables::{BoundedMap, Instant, NameHash};
use poolcache_wire::Name;

use crate::bounds::matching_names;

/// An Interest that repeats sooner is taken to be another consumer's, not a sign of loss.
const MIN_INTERVAL: Duration = Duration::from_millis(400);
/// An Interest that repeats later is a new request.
const MAX_INTERVAL: Duration = Duration::from_secs(30);
const MAX_NAMES: usize = 1 << 14;

struct Attempt {
    at: Instant,
    failures: u8,
}

/// The names that were requested upstream and have brought no Data yet.
pub(super) struct RetransmissionTracker(BoundedMap<Attempt>);

impl Default for RetransmissionTracker {
    fn default() -> Self {
        Self(BoundedMap::new(MAX_NAMES))
    }
}

impl RetransmissionTracker {
    /// Records an Interest, and returns how many earlier attempts for its name brought no Data.
    pub fn on_interest(&mut self, name: NameHash, now: Instant) -> u8 {
        let failures = match self.0.get(name.0).filter(|last| now - last.at < MAX_INTERVAL) {
            Some(last) if now - last.at < MIN_INTERVAL => return last.failures,
            Some(last) => last.failures.saturating_add(1),
            None => 0,
        };
        self.0.insert(name.0, Attempt { at: now, failures });
        failures
    }

    /// Forgets the attempts that Data of this name may answer.
    pub fn on_data(&mut self, context: &Context<'_>, name: Name<'_>) {
        for prefix in matching_names(name) {
            self.0.remove(context.key(prefix).hash.0);
        }
    }
}
