//! The link-state updates that a node has passed on, so that it passes each on once.

use poolcache_tables::{BoundedMap, Instant};

use super::holders::GRACE_MS;
use crate::iot::codec::Id;

pub(super) struct Floods {
    limit: usize,
    /// When each came first.
    seen: BoundedMap<Instant>,
    /// Those that found no room.
    pub refused: u64,
}

impl Floods {
    pub fn new(limit: usize) -> Self {
        Self { limit, seen: BoundedMap::new(limit), refused: 0 }
    }

    /// Whether to take an update and pass it on. One that is forgotten while it still travels would
    /// go round for ever, so a table that is full of recent ones takes no more.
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
