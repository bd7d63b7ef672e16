//! The content store's operations: look up, store, evict and erase. It keeps one Data packet for
//! each name, within a capacity.

use poolcache_wire::{Data, Name, NameBuf};

use super::Tables;
use crate::memory::slot_size;
use crate::policy::NewPacket;
use crate::{Cached, Capacity, Instant, Key, NameId, Policy, Stamp};

/// A [`NameId`] has 32 bits, and the PIT needs some of the numbers.
const MAX_PACKETS: usize = 1 << 31;

impl Tables {
    /// Whether a packet is cached under a name.
    #[inline(always)]
    pub fn is_cached(&self, name_id: NameId) -> bool {
        self.names[name_id].is_cached()
    }

    /// The packet cached under a name.
    #[inline(always)]
    pub fn cached(&self, name_id: NameId) -> Option<Cached<'_>> {
        let entry = &self.names[name_id];
        entry.is_cached().then(|| Cached {
            packet: self.store.arena.get(entry.slot()),
            stamp: Stamp {
                stored_at: entry.stored_at,
                fresh_until: entry.fresh_until,
                tag: entry.tag,
            },
        })
    }

    /// The tag of the packet cached under a name.
    #[inline(always)]
    pub fn tag(&self, name_id: NameId) -> u64 {
        self.names[name_id].tag
    }

    /// Tells the policy that the packet cached under a name answered a request.
    #[inline(always)]
    pub fn touch(&mut self, name_id: NameId, now: Instant) {
        debug_assert!(self.names[name_id].is_cached());
        self.store.policy.touch(&mut self.names, name_id, now);
    }

    /// Caches `data`, replacing any packet of its name, and calls `evicted` with each packet that
    /// is evicted for it. `name_id` is what [`find`](Self::find) gives for `key`. Returns false if
    /// the packet is larger than the whole store or the policy refuses it; the older one is gone
    /// even then.
    #[inline(always)]
    pub fn store(
        &mut self,
        key: Key<'_>,
        mut name_id: Option<NameId>,
        data: &Data<'_>,
        stamp: Stamp,
        mut evicted: impl FnMut(Cached<'_>),
    ) -> bool {
        let packet = data.as_bytes();
        let incoming = NewPacket { key, len: packet.len(), stamp };
        if let Some(id) = name_id.filter(|&id| self.names[id].is_cached()) {
            std::hint::cold_path();
            if usize::from(self.names[id].len) == packet.len() {
                self.store.arena.get_mut(self.names[id].slot()).copy_from_slice(packet);
                self.set_metadata(id, data, stamp);
                self.store.policy.refresh(&mut self.names, id, &incoming);
                return true;
            }
            name_id = name_id.filter(|_| self.names[id].first_pit_entry != 0);
            self.erase(id);
        }
        let (cost, capacity) = (self.store.budget.cost(packet.len()), self.store.budget.amount());
        if cost > capacity || !self.store.policy.admits(&self.names, &incoming) {
            return false;
        }
        while self.store.used + cost > capacity || self.store.packets >= MAX_PACKETS {
            self.evict(Some(&incoming), &mut evicted);
        }
        let id = name_id.unwrap_or_else(|| self.add_name(key.hash));
        let (slot, bytes) = self.store.arena.allocate(id.0, packet.len() as u16);
        bytes.copy_from_slice(packet);
        (self.names[id].slot_index, self.names[id].len) = (slot.index, slot.len);
        self.set_metadata(id, data, stamp);
        self.store.packets += 1;
        self.store.used += cost;
        self.store.buffer_bytes += slot_size(packet.len()) as u64;
        self.store.policy.insert(&mut self.names, id, &incoming);
        true
    }

    #[inline(always)]
    fn set_metadata(&mut self, id: NameId, data: &Data<'_>, stamp: Stamp) {
        let (entry, name) = (&mut self.names[id], data.name().as_bytes());
        entry.name_at = (name.as_ptr().addr() - data.as_bytes().as_ptr().addr()) as u16;
        entry.name_len = name.len() as u16;
        (entry.stored_at, entry.fresh_until, entry.tag) =
            (stamp.stored_at, stamp.fresh_until, stamp.tag);
    }

    #[inline(always)]
    fn evict(&mut self, incoming: Option<&NewPacket<'_>>, evicted: &mut impl FnMut(Cached<'_>)) {
        let victim = self.store.policy.evict(&mut self.names, incoming);
        self.prefetch_victims(self.names[victim].prefetch_hint);
        self.cached(victim).map(evicted);
        self.store.evictions += 1;
        self.drop_packet(victim);
    }

    /// An eviction touches a name entry, its index bucket and its buffer, all of them cold. So each
    /// eviction prefetches the entry of a later victim, and the bucket and buffer of a victim whose
    /// entry was prefetched earlier.
    #[inline(always)]
    fn prefetch_victims(&mut self, prefetch_hint: NameId) {
        self.names.prefetch(prefetch_hint);
        let turn = self.store.evictions as usize % self.store.upcoming.len();
        let arrived = std::mem::replace(&mut self.store.upcoming[turn], prefetch_hint);
        if let Some(entry) = self.names.all.get(arrived.0 as usize) {
            self.index.prefetch(entry.hash);
            self.store.arena.lines(entry.slot()).prefetch();
        }
    }

    #[inline(always)]
    fn drop_packet(&mut self, id: NameId) {
        let slot = self.names[id].slot();
        self.names[id].len = 0;
        self.store.arena.free(slot);
        self.store.packets -= 1;
        self.store.used -= self.store.budget.cost(slot.len.into());
        self.store.buffer_bytes -= slot_size(slot.len.into()) as u64;
        self.release(id);
    }

    /// Removes the packet cached under a name, if there is one. It does not count as an eviction.
    pub fn erase(&mut self, name_id: NameId) {
        if self.names[name_id].is_cached() {
            self.store.policy.remove(&mut self.names, name_id);
            self.drop_packet(name_id);
        }
    }

    /// Removes up to `limit` packets under `prefix`, and says how many. It reads the whole store.
    pub fn erase_under(&mut self, prefix: Name<'_>, limit: usize) -> usize {
        let mut erased = 0;
        for id in (1..self.names.all.len() as u32).map(NameId) {
            if erased == limit {
                break;
            }
            if self.names[id].is_cached() && self.name(id).starts_with(prefix.as_bytes()) {
                self.erase(id);
                erased += 1;
            }
        }
        self.compact();
        erased
    }

    /// Changes the capacity, and evicts what no longer fits.
    pub fn set_capacity(&mut self, capacity: Capacity) {
        if capacity == self.overhead.limit {
            return;
        }
        self.overhead.limit = capacity;
        self.store.set_budget(&self.names, capacity);
        while self.store.used > capacity.amount() {
            self.evict(None, &mut |_| {});
        }
        self.compact();
    }

    /// Changes the policy. The cached packets stay, but their history of use is lost.
    pub fn set_policy(&mut self, policy: Policy, seed: u64) {
        self.store.policy = policy.build(self.store.budget, seed);
        for id in (1..self.names.all.len() as u32).map(NameId) {
            let Some(copy) = self.cached(id) else { continue };
            let (name, len, stamp) = (copy.data().name().to_buf(), copy.packet.len(), copy.stamp);
            let key = Key { name: name.as_name(), hash: self.hash(id) };
            self.store.policy.insert(&mut self.names, id, &NewPacket { key, len, stamp });
        }
    }

    /// Names the prefixes whose packets the policy `p-mdmr` keeps before others, from now on.
    pub fn prefer(&mut self, prefixes: &[NameBuf]) {
        self.store.policy.prefer(prefixes);
    }

    /// Whether a packet of `len` bytes fits without an eviction.
    pub fn has_room(&self, len: usize) -> bool {
        self.store.used + self.store.budget.cost(len) <= self.store.budget.amount()
    }

    /// The capacity of this shard.
    pub fn capacity(&self) -> Capacity {
        self.overhead.limit
    }

    /// Every cached packet, in no particular order.
    pub fn contents(&self) -> impl Iterator<Item = Cached<'_>> {
        self.names.iter().filter_map(|(id, _)| self.cached(id))
    }

    /// The number of cached packets.
    #[inline]
    pub fn cached_packets(&self) -> usize {
        self.store.packets
    }

    /// The size of the cached packets' buffers.
    pub fn cached_bytes(&self) -> u64 {
        self.store.buffer_bytes
    }

    /// How many packets were evicted.
    pub fn evictions(&self) -> u64 {
        self.store.evictions
    }
}
