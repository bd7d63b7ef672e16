//! The interface between the content store and its policy.
//!
//! Built-in policies are intrusive: they keep their links and counters inside the name entries, so
//! that a hit touches no other memory. An outside policy reaches this interface through an adapter.

use poolcache_wire::NameBuf;

use super::NewPacket;
use crate::name_entry::NameEntries;
use crate::{Capacity, Instant, NameId};

/// Keeps the cached entries in the order in which they should be evicted. It owns each one's
/// `newer`, `older`, `policy_index`, `policy_hits` and `prefetch_hint`.
pub(crate) trait IntrusivePolicy: Send {
    /// Whether to store a packet at all. The store calls this first, then `evict` as often as
    /// needed, then `insert`.
    fn admits(&mut self, _nodes: &NameEntries, _arrival: &NewPacket<'_>) -> bool {
        true
    }

    /// Adds an entry that now has a packet.
    fn insert(&mut self, names: &mut NameEntries, id: NameId, incoming: &NewPacket<'_>);

    /// The entry's packet answered a request.
    fn touch(&mut self, _nodes: &mut NameEntries, _id: NameId, _now: Instant) {}

    /// Whether `touch` writes to the entry's list neighbours, which are then worth prefetching.
    fn relinks_on_touch(&self) -> bool {
        false
    }

    /// The entry's packet was replaced by one of the same length.
    fn refresh(&mut self, names: &mut NameEntries, id: NameId, incoming: &NewPacket<'_>) {
        self.touch(names, id, incoming.stamp.stored_at);
    }

    /// Removes an entry.
    fn remove(&mut self, names: &mut NameEntries, id: NameId);

    /// Chooses a victim and removes it. The store is not empty. `incoming` is the packet that needs
    /// the space, or `None` if the store is shrinking.
    fn evict(&mut self, names: &mut NameEntries, incoming: Option<&NewPacket<'_>>) -> NameId;

    /// Compaction copied the entry `from` to `to`, which is its id from now on.
    fn renumber(&mut self, names: &mut NameEntries, from: NameId, to: NameId);

    /// The capacity changed, perhaps to another unit. Within one unit it may change often.
    fn resize(&mut self, _nodes: &NameEntries, _capacity: Capacity) {}

    /// The operator prefers packets under these prefixes.
    fn prefer(&mut self, _prefixes: &[NameBuf]) {}

    /// The memory that it takes outside the name entries.
    fn bytes(&self) -> usize {
        0
    }
}
