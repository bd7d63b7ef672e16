//! The name entry: one cache line for each name. The PIT and the content store share it, as in
//! NFD's name tree, so that one hash lookup serves both.

use std::ops::{Index, IndexMut};

use bytemuck::{Pod, Zeroable};

use crate::memory::{HugeVec, Slot, prefetch};
use crate::{Instant, NameHash};

/// The number of the entry of a name that is cached, pending or both. It is valid until the tables
/// next change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct NameId(pub(crate) u32);

impl NameId {
    /// No name. Entry 0 exists, so that a list can write to it instead of branching.
    pub(crate) const NONE: Self = Self(0);

    #[inline]
    pub(crate) fn get(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct NameEntry {
    pub hash: NameHash,
    pub fresh_until: Instant,
    pub stored_at: Instant,
    /// Reserved for the caching scheme.
    pub tag: u64,
    /// The first PIT entry, or 0.
    pub first_pit_entry: u32,
    /// The index of the cached packet's slot in the arena.
    pub slot_index: u32,
    /// The cached packet's length; 0 if there is none.
    pub len: u16,
    /// Where the name's components are in the cached packet.
    pub name_at: u16,
    pub name_len: u16,
    /// This field and those below it belong to the replacement policy, which gives them their
    /// meaning.
    pub policy_hits: u16,
    pub newer: NameId,
    pub older: NameId,
    pub policy_index: u32,
    /// An entry that is likely to be evicted some steps after this one. It is only prefetched.
    pub prefetch_hint: NameId,
}

impl NameEntry {
    #[inline(always)]
    pub fn slot(&self) -> Slot {
        Slot { index: self.slot_index, len: self.len }
    }

    #[inline(always)]
    pub fn is_cached(&self) -> bool {
        self.len != 0
    }

    #[inline(always)]
    pub fn is_used(&self) -> bool {
        self.is_cached() || self.first_pit_entry != 0
    }
}

/// The name entries of a shard.
pub(crate) struct NameEntries {
    pub all: HugeVec<NameEntry>,
    pub free_list: Vec<u32>,
}

impl NameEntries {
    pub fn new() -> Self {
        Self { all: HugeVec::zeroed(1), free_list: Vec::new() }
    }

    /// The number of entries in use.
    #[inline]
    pub fn len(&self) -> usize {
        self.all.len() - 1 - self.free_list.len()
    }

    /// Adds an entry that has neither a packet nor a PIT entry yet.
    #[inline(always)]
    pub fn insert(&mut self, hash: NameHash) -> NameId {
        let id = NameId(self.free_list.pop().unwrap_or_else(|| {
            self.all.grow(1);
            (self.all.len() - 1) as u32
        }));
        self[id] = NameEntry { hash, ..NameEntry::zeroed() };
        id
    }

    #[inline(always)]
    pub fn prefetch(&self, id: NameId) {
        prefetch(self.all.as_ptr().wrapping_add(id.0 as usize));
    }

    /// The entries in use.
    pub fn iter(&self) -> impl Iterator<Item = (NameId, &NameEntry)> {
        (0..).map(NameId).zip(self.all.iter()).filter(|(_, entry)| entry.is_used())
    }
}

impl Index<NameId> for NameEntries {
    type Output = NameEntry;

    #[inline(always)]
    fn index(&self, id: NameId) -> &NameEntry {
        &self.all[id.0 as usize]
    }
}

impl IndexMut<NameId> for NameEntries {
    #[inline(always)]
    fn index_mut(&mut self, id: NameId) -> &mut NameEntry {
        &mut self.all[id.0 as usize]
    }
}
