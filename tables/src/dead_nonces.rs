//! The dead nonce list. It keeps the nonces of Interests that have left the PIT, to detect loops
//! that take longer than a PIT entry lives.

use poolcache_wire::Nonce;

use crate::{BoundedMap, Instant, NameHash};

/// A bounded list of names and nonces that were forwarded recently.
#[derive(Debug)]
pub struct DeadNonces(BoundedMap<Instant>);

impl Default for DeadNonces {
    fn default() -> Self {
        Self(BoundedMap::new(Self::LIMIT))
    }
}

impl DeadNonces {
    /// How long a nonce is remembered, as in NFD.
    pub const LIFETIME_MS: u64 = 6000;
    /// The most nonces in one shard. Beyond that the oldest are forgotten early.
    pub const LIMIT: usize = 1 << 16;

    #[inline]
    fn key(name: NameHash, nonce: Nonce) -> u64 {
        name.0 ^ u64::from(nonce.0).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    /// Remembers an Interest that left the PIT at `died`.
    pub fn insert(&mut self, name: NameHash, nonce: Nonce, died: Instant) {
        self.expire(died);
        let (key, until) = (Self::key(name, nonce), died.plus_ms(Self::LIFETIME_MS));
        // The sweep finds expired PIT entries in any order, so keep the later deadline.
        if self.0.get(key).is_none_or(|&known| known < until) {
            self.0.insert(key, until);
        }
    }

    /// Whether the Interest is remembered.
    #[inline]
    pub fn contains(&self, name: NameHash, nonce: Nonce, now: Instant) -> bool {
        !self.0.is_empty() && self.0.get(Self::key(name, nonce)).is_some_and(|&until| now < until)
    }

    /// Forgets expired nonces. Once the list is empty, a lookup is a single test.
    pub fn expire(&mut self, now: Instant) {
        while self.0.oldest().is_some_and(|(_, &until)| until <= now) {
            self.0.pop_oldest();
        }
    }

    /// Whether no nonce is remembered.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        self.0.bytes()
    }
}
