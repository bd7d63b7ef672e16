//! Runs an outside [`ReplacementPolicy`] in the content store.
//!
//! Compaction renumbers name entries, so the policy gets ids of its own that never change. Each
//! victim's id is looked up before use, so a faulty policy cannot corrupt the store.

use hashbrown::HashTable;

use super::{IntrusivePolicy, NewPacket, PacketId, ReplacementPolicy};
use crate::memory::SMALL;
use crate::name_entry::NameEntries;
use crate::{Capacity, Instant, NameId};

pub(super) struct Adapter {
    name: &'static str,
    policy: Box<dyn ReplacementPolicy>,
    /// The cached entries, found by their packets' ids.
    cached: HashTable<NameId>,
    insertions: u64,
}

/// The adapter needs no list, so an entry's two links hold the halves of its packet's id.
fn packet_id(names: &NameEntries, id: NameId) -> PacketId {
    PacketId(u64::from(names[id].newer.0) << 32 | u64::from(names[id].older.0))
}

/// Has no random key, so that the table's size, which counts as overhead, is the same in every run.
fn hash(packet: PacketId) -> u64 {
    packet.0.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Adapter {
    pub fn new(name: &'static str, policy: Box<dyn ReplacementPolicy>) -> Self {
        Self { name, policy, cached: HashTable::new(), insertions: 0 }
    }

    /// Forgets a packet, and returns its entry if it was cached.
    fn take(&mut self, names: &NameEntries, packet: PacketId) -> Option<NameId> {
        let found = self.cached.find_entry(hash(packet), |&id| packet_id(names, id) == packet);
        let (id, _) = found.ok()?.remove();
        if self.cached.capacity() > 4 * self.cached.len() + SMALL {
            self.cached.shrink_to_fit(|&id| hash(packet_id(names, id)));
        }
        Some(id)
    }
}

impl IntrusivePolicy for Adapter {
    fn admits(&mut self, _: &NameEntries, incoming: &NewPacket<'_>) -> bool {
        self.policy.admits(incoming)
    }

    fn insert(&mut self, names: &mut NameEntries, id: NameId, incoming: &NewPacket<'_>) {
        self.insertions += 1;
        let packet = PacketId(self.insertions);
        names[id].newer = NameId((packet.0 >> 32) as u32);
        names[id].older = NameId(packet.0 as u32);
        self.cached.insert_unique(hash(packet), id, |&id| hash(packet_id(names, id)));
        self.policy.insert(packet, incoming);
    }

    fn touch(&mut self, names: &mut NameEntries, id: NameId, now: Instant) {
        self.policy.hit(packet_id(names, id), now);
    }

    fn refresh(&mut self, names: &mut NameEntries, id: NameId, incoming: &NewPacket<'_>) {
        self.remove(names, id);
        self.insert(names, id, incoming);
    }

    fn remove(&mut self, names: &mut NameEntries, id: NameId) {
        let packet = packet_id(names, id);
        self.take(names, packet);
        self.policy.remove(packet);
    }

    fn evict(&mut self, names: &mut NameEntries, _: Option<&NewPacket<'_>>) -> NameId {
        let name = self.name;
        let Some(packet) = self.policy.evict() else {
            panic!("the policy {name:?} evicted nothing from {} cached packets", self.cached.len())
        };
        self.take(names, packet).unwrap_or_else(|| {
            panic!("the policy {name:?} evicted {packet:?}, which is not cached")
        })
    }

    fn renumber(&mut self, names: &mut NameEntries, from: NameId, to: NameId) {
        let found = self.cached.find_mut(hash(packet_id(names, to)), |&id| id == from);
        *found.expect("a cached entry is in the table") = to;
    }

    fn resize(&mut self, _: &NameEntries, capacity: Capacity) {
        self.policy.resize(capacity);
    }

    fn bytes(&self) -> usize {
        self.cached.allocation_size() + self.policy.bytes()
    }
}
