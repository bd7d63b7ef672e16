//! A replacement policy: the most recently used packet is evicted. That suits a loop over more
//! names than the cache holds, on which LRU never hits.

use std::collections::{BTreeMap, HashMap};

use poolcache_dataplane::Instant;
use poolcache_dataplane::policy::{NewPacket, PacketId, Policy, ReplacementPolicy};

pub const MRU: Policy =
    Policy::new("mru", "Evicts the most recently used packet", |_, _| Box::<Mru>::default());

#[derive(Default)]
struct Mru {
    /// Numbers the uses. The time would not do, since a burst of packets shares one.
    uses: u64,
    last_use: HashMap<PacketId, u64>,
    by_use: BTreeMap<u64, PacketId>,
}

impl Mru {
    fn mark_used(&mut self, id: PacketId) {
        self.uses += 1;
        self.by_use.insert(self.uses, id);
        if let Some(earlier) = self.last_use.insert(id, self.uses) {
            self.by_use.remove(&earlier);
        }
    }
}

impl ReplacementPolicy for Mru {
    fn insert(&mut self, id: PacketId, _: &NewPacket<'_>) {
        self.mark_used(id);
    }

    fn hit(&mut self, id: PacketId, _: Instant) {
        self.mark_used(id);
    }

    fn remove(&mut self, id: PacketId) {
        if let Some(last) = self.last_use.remove(&id) {
            self.by_use.remove(&last);
        }
    }

    fn evict(&mut self) -> Option<PacketId> {
        let (_, id) = self.by_use.pop_last()?;
        self.last_use.remove(&id);
        Some(id)
    }

    /// An estimate: two maps of 16-byte pairs, each about half full.
    fn bytes(&self) -> usize {
        self.last_use.len() * 64
    }
}
