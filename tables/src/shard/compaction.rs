//! Keeps a shard's memory within its capacity: charges the overhead, and compacts sparse arrays.

use super::Tables;
use crate::NameId;
use crate::memory::compact;

/// The name entries are compacted when more than this many are free.
const MAX_FREE_ENTRIES: usize = 1 << 14;

impl Tables {
    /// Sets how much memory the caller keeps about cached names, which counts against a capacity
    /// in bytes.
    pub fn set_external_bytes(&mut self, bytes: usize) {
        self.overhead.external_bytes = bytes as u64;
    }

    /// Gives unused memory back to the system. Call it between bursts: it may change every
    /// [`NameId`].
    #[inline]
    pub fn compact(&mut self) {
        if self.overhead.starts_period(self.store.evictions + self.store.packets as u64) {
            self.charge_overhead();
        }
        if self.store.arena.is_fragmented()
            || self.pit.arena.is_fragmented()
            || self.names.free_list.len() > MAX_FREE_ENTRIES
        {
            self.compact_arrays();
        }
    }

    #[cold]
    fn charge_overhead(&mut self) {
        let metadata = (self.index.bytes() + self.store.policy.bytes()) as u64;
        let (packets, used) = (self.store.packets as u64, self.store.used);
        if let Some(budget) = self.overhead.budget(metadata, packets, used) {
            self.store.set_budget(&self.names, budget);
        }
    }

    #[cold]
    fn compact_arrays(&mut self) {
        self.store.arena.compact(|owner, index| self.names[NameId(owner)].slot_index = index);
        self.pit.compact();
        if self.names.free_list.len() > MAX_FREE_ENTRIES {
            let mut free_list = std::mem::take(&mut self.names.free_list);
            let len = compact(self.names.all.len(), &mut free_list, |from, to| {
                self.renumber(NameId(from), NameId(to));
            });
            self.names.all.truncate(len);
            self.names.free_list = free_list;
            if self.names.len() < self.index.capacity() / 8 {
                self.reindex();
            }
        }
    }

    fn renumber(&mut self, from: NameId, to: NameId) {
        let entry = self.names[from];
        self.names[to] = entry;
        self.index.remove(entry.hash, from);
        self.index.insert(entry.hash, to);
        self.pit.renumber(entry.first_pit_entry, to);
        if entry.is_cached() {
            self.store.arena.set_owner(entry.slot(), to.0);
            self.store.policy.renumber(&mut self.names, from, to);
        }
    }
}
