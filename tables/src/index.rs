//! The hash index from a name to its entry. A lookup reads one cache line, which can be prefetched.
//!
//! A general hash table keeps its control bytes and its values apart, and does not tell where they
//! are, so a lookup there costs two misses that cannot overlap with other packets' work.

use bytemuck::{Pod, Zeroable};

use crate::memory::{HugeVec, matching_bytes, prefetch};
use crate::{NameHash, NameId};

const SLOTS: usize = 12;
const ALL_SLOTS: u32 = (1 << SLOTS) - 1;
/// The mean number of entries in a bucket at which the index doubles; 1% of buckets overflow then.
const MAX_LOAD: usize = 6;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Bucket {
    /// A byte of each entry's hash; 0 marks a free slot.
    tags: [u8; SLOTS],
    /// How many entries found this bucket full and went on to a later one.
    overflowed: u32,
    ids: [u32; SLOTS],
}

impl Bucket {
    #[inline(always)]
    fn slots_with(&self, tag: u8) -> u32 {
        let [head, ..] = bytemuck::must_cast_ref::<_, [[u8; 16]; 4]>(self);
        matching_bytes(head, tag) & ALL_SLOTS
    }
}

#[inline(always)]
fn tag(hash: NameHash) -> u8 {
    ((hash.0 >> 56) as u8).max(1)
}

pub(crate) struct Index {
    /// The number of buckets is a power of two.
    buckets: HugeVec<Bucket>,
}

impl Index {
    /// An empty index that can hold `names` entries.
    pub fn with_capacity(names: usize) -> Self {
        Self { buckets: HugeVec::zeroed(names.div_ceil(MAX_LOAD).next_power_of_two()) }
    }

    /// How many entries it may hold.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.buckets.len() * MAX_LOAD
    }

    #[inline(always)]
    fn wrap(&self, bucket: usize) -> usize {
        bucket & (self.buckets.len() - 1)
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: NameHash) {
        prefetch(self.buckets.as_ptr().wrapping_add(self.wrap(hash.0 as usize)));
    }

    #[inline(always)]
    fn home(&self, hash: NameHash) -> &Bucket {
        &self.buckets[self.wrap(hash.0 as usize)]
    }

    /// A quick test that settles most lookups of absent names.
    #[inline(always)]
    pub fn is_surely_absent(&self, hash: NameHash) -> bool {
        let bucket = self.home(hash);
        bucket.slots_with(tag(hash)) | bucket.overflowed == 0
    }

    /// The first entry that may have this hash.
    #[inline(always)]
    pub fn guess(&self, hash: NameHash) -> Option<NameId> {
        let bucket = self.home(hash);
        match bucket.ids.get(bucket.slots_with(tag(hash)).trailing_zeros() as usize) {
            Some(&id) => Some(NameId(id)),
            None if bucket.overflowed == 0 => None,
            None => self.guess_in_overflow(hash),
        }
    }

    #[cold]
    fn guess_in_overflow(&self, hash: NameHash) -> Option<NameId> {
        self.find(hash, |_| true)
    }

    /// The first entry that may have this hash and that `accept` accepts.
    #[inline(always)]
    pub fn find(&self, hash: NameHash, mut accept: impl FnMut(NameId) -> bool) -> Option<NameId> {
        let mut step = 0;
        loop {
            let bucket = &self.buckets[self.wrap((hash.0 as usize).wrapping_add(step))];
            let mut slots = bucket.slots_with(tag(hash));
            while slots != 0 {
                let id = NameId(bucket.ids[slots.trailing_zeros() as usize]);
                if accept(id) {
                    return Some(id);
                }
                slots &= slots - 1;
            }
            step += 1;
            if bucket.overflowed == 0 || step == self.buckets.len() {
                return None;
            }
        }
    }

    /// Adds an entry. The index must be below its [capacity](Self::capacity).
    #[inline(always)]
    pub fn insert(&mut self, hash: NameHash, id: NameId) {
        let mut at = hash.0 as usize;
        loop {
            at = self.wrap(at);
            let bucket = &mut self.buckets[at];
            let free = bucket.slots_with(0).trailing_zeros() as usize;
            if free < SLOTS {
                (bucket.tags[free], bucket.ids[free]) = (tag(hash), id.0);
                return;
            }
            bucket.overflowed += 1;
            at += 1;
        }
    }

    /// Removes an entry, which must be in the index.
    #[inline(always)]
    pub fn remove(&mut self, hash: NameHash, id: NameId) {
        let mut at = hash.0 as usize;
        loop {
            at = self.wrap(at);
            let bucket = &mut self.buckets[at];
            let mut slots = bucket.slots_with(tag(hash));
            while slots != 0 {
                let slot = slots.trailing_zeros() as usize;
                if bucket.ids[slot] == id.0 {
                    bucket.tags[slot] = 0;
                    return;
                }
                slots &= slots - 1;
            }
            bucket.overflowed =
                bucket.overflowed.checked_sub(1).expect("the entry is in the index");
            at += 1;
        }
    }

    pub fn bytes(&self) -> usize {
        self.buckets.bytes()
    }
}
