//! Telling a consumer's new attempt from a first request, even after the PIT has forgotten.

use std::time::Duration;

use poolcache_engine::scheme::Context;
use poolcache_tables::{BoundedMap, Instant, NameHash};
use poolcache_wire::Name;

use crate::bounds::MAX_DEPTH;

/// An Interest that comes again sooner is another consumer's, not a sign of loss.
const SOONEST: Duration = Duration::from_millis(400);
/// One that comes again later is a new request.
const LATEST: Duration = Duration::from_secs(30);
const NAMES: usize = 1 << 14;

struct Attempt {
    at: Instant,
    failures: u8,
}

/// The names that were sent upstream and brought no Data yet.
pub(super) struct Unanswered(BoundedMap<Attempt>);

impl Default for Unanswered {
    fn default() -> Self {
        Self(BoundedMap::new(NAMES))
    }
}

impl Unanswered {
    /// Notes an Interest, and says how many earlier ones have brought nothing.
    pub fn ask(&mut self, name: NameHash, now: Instant) -> u8 {
        let failures = match self.0.get(name.0).filter(|last| now - last.at < LATEST) {
            Some(last) if now - last.at < SOONEST => return last.failures,
            Some(last) => last.failures.saturating_add(1),
            None => 0,
        };
        self.0.insert(name.0, Attempt { at: now, failures });
        failures
    }

    /// Notes Data, which may answer an Interest for any of its prefixes.
    pub fn answer(&mut self, context: &Context<'_>, name: Name<'_>) {
        for prefix in name.prefixes().take(MAX_DEPTH).chain([name]) {
            self.0.remove(context.key(prefix).hash.0);
        }
    }
}
