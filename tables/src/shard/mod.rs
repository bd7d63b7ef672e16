//! One shard of the PIT and the content store. This file finds, adds and removes the name entries
//! that the two share.

mod compaction;
mod pit;
mod store;

use poolcache_wire::Name;

use crate::index::Index;
use crate::memory::{Lines, same_bytes};
use crate::name_entry::NameEntries;
use crate::overhead::Overhead;
use crate::pit::Pit;
use crate::store::Store;
use crate::{Capacity, Key, NameHash, NameId, PitLimits, Policy};

/// The PIT and the content store of one worker.
pub struct Tables {
    index: Index,
    names: NameEntries,
    store: Store,
    pit: Pit,
    overhead: Overhead,
}

impl Tables {
    /// Empty tables. They take memory only as they fill. `seed` is for randomised policies.
    pub fn new(capacity: Capacity, policy: Policy, pit: PitLimits, seed: u64) -> Self {
        Self {
            index: Index::with_capacity(0),
            names: NameEntries::new(),
            store: Store::new(capacity, policy, seed),
            pit: Pit::new(pit),
            overhead: Overhead::new(capacity),
        }
    }

    /// Prefetches the index bucket of a name. This is the first of three prefetch steps before
    /// [`find`](Self::find). Each step should run over a whole burst before the next.
    #[inline(always)]
    pub fn prefetch_index(&self, hash: NameHash) {
        self.index.prefetch(hash);
    }

    /// The second prefetch step. Returns the entry that probably has the name.
    #[inline(always)]
    pub fn prefetch_name_entry(&self, hash: NameHash) -> Option<NameId> {
        self.index.guess(hash).inspect(|&name_id| self.names.prefetch(name_id))
    }

    /// The third prefetch step, which also corrects a wrong guess. If the name is probably cached,
    /// it prefetches the packet's first cache line and returns all its lines, for the caller to
    /// prefetch shortly before it reads them. Prefetching all at once is slower after a TLB miss.
    #[inline(always)]
    pub fn prefetch_packet(&self, guess: &mut Option<NameId>, hash: NameHash) -> Option<Lines> {
        let mut entry = &self.names[(*guess)?];
        if entry.hash != hash {
            *guess = self.find_hash(hash);
            entry = &self.names[guess.unwrap_or_default()];
        }
        if !entry.is_cached() {
            return None;
        }
        let lines = self.store.arena.lines(entry.slot());
        lines.prefetch_first();
        if self.store.relinks {
            self.names.prefetch(entry.newer);
            self.names.prefetch(entry.older);
        }
        Some(lines)
    }

    #[cold]
    fn find_hash(&self, hash: NameHash) -> Option<NameId> {
        self.index.find(hash, |id| self.names[id].hash == hash)
    }

    /// The entry of a name that is cached or pending.
    #[inline(always)]
    pub fn find(&self, key: Key<'_>) -> Option<NameId> {
        if self.index.is_surely_absent(key.hash) { None } else { self.search(key.name, key.hash) }
    }

    #[inline(never)]
    fn search(&self, name: Name<'_>, hash: NameHash) -> Option<NameId> {
        self.index.find(hash, |id| self.has_name(id, Key { name, hash }))
    }

    /// Like [`find`](Self::find), and quicker if `guess` is right. The guess must come from the
    /// prefetch steps, with no [`compact`](Self::compact) since.
    #[inline(always)]
    pub fn confirm(&self, key: Key<'_>, guess: Option<NameId>) -> Option<NameId> {
        match guess {
            Some(id) if self.has_name(id, key) => guess,
            _ => self.find(key),
        }
    }

    #[inline(always)]
    fn has_name(&self, id: NameId, key: Key<'_>) -> bool {
        let entry = &self.names[id];
        entry.hash == key.hash && entry.is_used() && same_bytes(self.name(id), key.name.as_bytes())
    }

    /// The entry of a name under `prefix` that has this hash.
    pub fn find_under(&self, prefix: Name<'_>, hash: NameHash) -> Option<NameId> {
        let is_under = |id| self.name(id).starts_with(prefix.as_bytes());
        self.index.find(hash, |id| self.names[id].hash == hash && is_under(id))
    }

    /// The hash of an entry's name.
    #[inline]
    pub fn hash(&self, name_id: NameId) -> NameHash {
        self.names[name_id].hash
    }

    /// Whether an entry has exactly this name.
    #[inline]
    pub fn is_named(&self, name_id: NameId, name: Name<'_>) -> bool {
        same_bytes(self.name(name_id), name.as_bytes())
    }

    /// An entry's name, read from its cached packet or a pending Interest. It keeps no copy.
    #[inline(always)]
    fn name(&self, id: NameId) -> &[u8] {
        let entry = &self.names[id];
        if entry.is_cached() {
            self.store.arena.part(entry.slot(), entry.name_at.into(), entry.name_len.into())
        } else {
            self.pit.name(entry.first_pit_entry)
        }
    }

    /// Adds a name entry, which the caller must give a packet or a PIT entry at once.
    #[inline(always)]
    fn add_name(&mut self, hash: NameHash) -> NameId {
        if self.names.len() >= self.index.capacity() {
            self.reindex();
        }
        let id = self.names.insert(hash);
        self.index.insert(hash, id);
        id
    }

    /// Removes a name entry if it has neither a packet nor a PIT entry.
    #[inline(always)]
    fn release(&mut self, id: NameId) {
        let entry = &self.names[id];
        if !entry.is_used() {
            self.index.remove(entry.hash, id);
            self.names.free_list.push(id.0);
        }
    }

    #[cold]
    fn reindex(&mut self) {
        // The old index is freed first, so that the two never take memory together.
        self.index = Index::with_capacity(0);
        self.index = Index::with_capacity(self.names.len() + self.names.len() / 2 + 1);
        let mut lookahead = self.names.iter().skip(16);
        for (id, entry) in self.names.iter() {
            lookahead.next().inspect(|(_, entry)| self.index.prefetch(entry.hash));
            self.index.insert(entry.hash, id);
        }
    }

    /// The number of names that are cached or pending.
    pub fn names(&self) -> usize {
        self.names.len()
    }

    /// The memory that the tables take.
    pub fn bytes(&self) -> usize {
        let entries = self.names.all.bytes() + self.names.free_list.capacity() * 4;
        let store = self.store.arena.bytes() + self.store.policy.bytes();
        self.index.bytes() + entries + store + self.pit.bytes()
    }
}
