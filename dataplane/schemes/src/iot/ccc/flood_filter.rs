//! Remembers the link-state updates that a node has flooded, so that it floods each only once.

use poolcache_tables::{BoundedMap, Instant};

use super::holders::GRACE_MS;
use crate::iot::codec::Id;

pub(super) struct FloodFilter {
    limit: usize,
    /// When each update first arrived, by its hash.
    seen: BoundedMap<Instant>,
    /// Counts the updates that were refused because the table was full.
    pub refused: u64,
}

impl FloodFilter {
    pub fn new(limit: usize) -> Self {
        Self { limit, seen: BoundedMap::new(limit), refused: 0 }
    }

    /// Whether to accept an update and flood it on. An update that is forgotten while it still
    /// travels would circulate for ever, so a table full of recent updates refuses new ones.
    pub fn admit(&mut self, update: &[u8], now: Instant) -> bool {
        let key = Id::of(update).0;
        if self.seen.get(key).is_some() {
            return false;
        }
        let is_recent = |(_, &at): (u64, &Instant)| now < at.plus_ms(GRACE_MS);
        if self.seen.len() >= self.limit && self.seen.oldest().is_some_and(is_recent) {
            self.refused += 1;
            return false;
        }
        self.seen.insert(key, now);
        true
    }
}
