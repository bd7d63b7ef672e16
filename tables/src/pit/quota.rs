//! The bounds of the PIT, and each face's fair share of it.

use hashbrown::HashMap;

use crate::FaceId;
use crate::memory::slot_size;

/// The memory of a pending Interest beyond its own bytes: name entry, PIT entry and two records.
const RECORD_BYTES: usize = 224;

/// The most that a PIT holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PitLimits {
    /// Pending Interests, counting one for each face that waits.
    pub interests: usize,
    /// The memory that they take.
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
/// Any face may use the first half of the PIT, with no accounting for each face. Of the second half
/// a face may hold only as much as is still free, so a flood stops at three quarters and another
/// face always finds room.
pub(crate) struct Quota {
    limit: usize,
    /// The least that an Interest is charged, so that the limit in bytes also bounds their number.
    min_cost: usize,
    used: usize,
    per_face: HashMap<FaceId, usize, ahash::RandomState>,
}

/// Which half of the PIT an Interest was charged to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Charge {
    Shared,
    PerFace,
}

impl Quota {
    pub fn new(limits: PitLimits) -> Self {
        let interests = limits.interests.clamp(1, 1 << 30);
        let min_cost = limits.bytes.div_ceil(interests);
        Self {
            limit: min_cost.saturating_mul(interests),
            min_cost,
            used: 0,
            per_face: HashMap::default(),
        }
    }

    #[inline(always)]
    fn cost(&self, len: usize) -> usize {
        (slot_size(len) + RECORD_BYTES).max(self.min_cost)
    }

    #[inline(always)]
    pub fn reserve(&mut self, face: FaceId, len: usize) -> Option<Charge> {
        let cost = self.cost(len);
        if self.used + cost <= self.limit / 2 {
            self.used += cost;
            return Some(Charge::Shared);
        }
        self.charge(face, cost)
    }

    #[cold]
    fn charge(&mut self, face: FaceId, cost: usize) -> Option<Charge> {
        if self.per_face.get(&face).unwrap_or(&0) + cost > self.limit - self.used {
            return None;
        }
        *self.per_face.entry(face).or_default() += cost;
        self.used += cost;
        Some(Charge::PerFace)
    }

    #[inline(always)]
    pub fn release(&mut self, face: FaceId, len: usize, charge: Charge) {
        let cost = self.cost(len);
        self.used -= cost;
        if charge == Charge::PerFace {
            self.refund(face, cost);
        }
    }

    #[cold]
    fn refund(&mut self, face: FaceId, cost: usize) {
        match self.per_face.get_mut(&face) {
            Some(per_face) if *per_face > cost => *per_face -= cost,
            _ => drop(self.per_face.remove(&face)),
        }
    }
}
