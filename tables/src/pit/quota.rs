//! The bounds of the PIT, and each face's fair share of it.

use hashbrown::HashMap;

use crate::FaceId;
use crate::memory::slot_size;

/// What a pending Interest takes beyond its own bytes: node, entry and two records.
const RECORD_BYTES: usize = 224;

/// The most that a PIT holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PitLimits {
    /// Pending Interests, counting one for each face that waits.
    pub interests: usize,
    /// Their memory.
    pub bytes: usize,
}

impl Default for PitLimits {
    fn default() -> Self {
        Self { interests: 1 << 18, bytes: 80 << 20 }
    }
}

impl PitLimits {
    /// The part of one of `shards`.
    #[must_use]
    pub fn part(self, shards: usize) -> Self {
        Self { interests: self.interests.div_ceil(shards), bytes: self.bytes.div_ceil(shards) }
    }
}

/// Decides who may add to the PIT.
///
/// The first half is free to all and costs no bookkeeping. Of the second half a face may hold only
/// as much as is still free, so a flood stops at three quarters and a newcomer always finds room.
pub(crate) struct Shares {
    limit: usize,
    /// No Interest costs less than this, which makes the one budget bound their number too.
    least: usize,
    used: usize,
    charged: HashMap<FaceId, usize, ahash::RandomState>,
}

/// What an Interest was granted from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Grant {
    Common,
    Charged,
}

impl Shares {
    pub fn new(limits: PitLimits) -> Self {
        let interests = limits.interests.clamp(1, 1 << 30);
        let least = limits.bytes.div_ceil(interests);
        Self { limit: least.saturating_mul(interests), least, used: 0, charged: HashMap::default() }
    }

    #[inline(always)]
    fn cost(&self, len: usize) -> usize {
        (slot_size(len) + RECORD_BYTES).max(self.least)
    }

    #[inline(always)]
    pub fn take(&mut self, face: FaceId, len: usize) -> Option<Grant> {
        let cost = self.cost(len);
        if self.used + cost <= self.limit / 2 {
            self.used += cost;
            return Some(Grant::Common);
        }
        self.charge(face, cost)
    }

    #[cold]
    fn charge(&mut self, face: FaceId, cost: usize) -> Option<Grant> {
        if self.charged.get(&face).unwrap_or(&0) + cost > self.limit - self.used {
            return None;
        }
        *self.charged.entry(face).or_default() += cost;
        self.used += cost;
        Some(Grant::Charged)
    }

    #[inline(always)]
    pub fn give_back(&mut self, face: FaceId, len: usize, grant: Grant) {
        let cost = self.cost(len);
        self.used -= cost;
        if grant == Grant::Charged {
            self.discharge(face, cost);
        }
    }

    #[cold]
    fn discharge(&mut self, face: FaceId, cost: usize) {
        match self.charged.get_mut(&face) {
            Some(charged) if *charged > cost => *charged -= cost,
            _ => drop(self.charged.remove(&face)),
        }
    }
}
