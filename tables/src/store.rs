//! The content store: one Data packet for each name, within a capacity.

use poolcache_wire::{Data, Name, NameBuf};

use crate::memory::{Arena, slot_size};
use crate::policy::{Arrival, Replacement};
use crate::{Capacity, Instant, Key, NodeId, Policy, Tables};

/// Node numbers have 32 bits, and the PIT needs some of them.
const MAX_PACKETS: usize = 1 << 31;

/// What is kept beside a cached packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// When it was stored.
    pub stored_at: Instant,
    /// From this moment on it does not answer MustBeFresh.
    pub fresh_until: Instant,
    /// The caching scheme's own.
    pub tag: u64,
}

/// A cached packet.
#[derive(Clone, Copy, Debug)]
pub struct Cached<'a> {
    /// The Data packet, as it was checked on arrival.
    pub packet: &'a [u8],
    /// What is kept beside it.
    pub stamp: Stamp,
}

impl<'a> Cached<'a> {
    /// The packet, parsed again.
    pub fn data(&self) -> Data<'a> {
        Data::parse(self.packet).expect("only checked packets are stored")
    }
}

pub(crate) struct Store {
    pub arena: Arena,
    pub policy: Box<dyn Replacement>,
    pub relinks: bool,
    /// The room for packets: what was asked for, less the overhead.
    capacity: Capacity,
    packets: usize,
    /// In the unit of the capacity.
    used: u64,
    buffer_bytes: u64,
    evictions: u64,
    /// Likely victims whose nodes are on their way from memory, by eviction count.
    upcoming: [NodeId; 8],
}

impl Store {
    pub fn new(capacity: Capacity, policy: Policy, seed: u64) -> Self {
        let policy = policy.build(capacity, seed);
        Self {
            arena: Arena::default(),
            relinks: policy.relinks_on_touch(),
            policy,
            capacity,
            packets: 0,
            used: 0,
            buffer_bytes: 0,
            evictions: 0,
            upcoming: [NodeId::NONE; 8],
        }
    }

    pub fn used(&self) -> u64 {
        self.used
    }
}

impl Tables {
    /// Whether a packet is cached at a node.
    #[inline(always)]
    pub fn is_cached(&self, node: NodeId) -> bool {
        self.nodes[node].is_cached()
    }

    /// The packet cached at a node.
    #[inline(always)]
    pub fn cached(&self, node: NodeId) -> Option<Cached<'_>> {
        let node = &self.nodes[node];
        node.is_cached().then(|| Cached {
            packet: self.store.arena.get(node.slot()),
            stamp: Stamp {
                stored_at: node.stored_at,
                fresh_until: node.fresh_until,
                tag: node.tag,
            },
        })
    }

    /// The tag of the packet cached at a node.
    #[inline(always)]
    pub fn tag(&self, node: NodeId) -> u64 {
        self.nodes[node].tag
    }

    /// Tells the policy that the packet cached at a node answered a request.
    #[inline(always)]
    pub fn touch(&mut self, node: NodeId, now: Instant) {
        debug_assert!(self.nodes[node].is_cached());
        self.store.policy.touch(&mut self.nodes, node, now);
    }

    /// Caches `data` in place of any packet of its name, and shows `evicted` each packet that makes
    /// room. `node` is what [`find`](Self::find) gives for `key`. Returns false if the packet is
    /// larger than the whole store or the policy refuses it; an older one is gone even then.
    #[inline(always)]
    pub fn store(
        &mut self,
        key: Key<'_>,
        mut node: Option<NodeId>,
        data: &Data<'_>,
        stamp: Stamp,
        mut evicted: impl FnMut(Cached<'_>),
    ) -> bool {
        let packet = data.as_bytes();
        let arrival = Arrival { key, len: packet.len(), stamp };
        if let Some(id) = node.filter(|&id| self.nodes[id].is_cached()) {
            std::hint::cold_path();
            if usize::from(self.nodes[id].len) == packet.len() {
                self.store.arena.get_mut(self.nodes[id].slot()).copy_from_slice(packet);
                self.describe(id, data, stamp);
                self.store.policy.refresh(&mut self.nodes, id, &arrival);
                return true;
            }
            node = node.filter(|_| self.nodes[id].entries != 0);
            self.erase(id);
        }
        let (cost, capacity) =
            (self.store.capacity.cost(packet.len()), self.store.capacity.amount());
        if cost > capacity || !self.store.policy.admits(&self.nodes, &arrival) {
            return false;
        }
        while self.store.used + cost > capacity || self.store.packets >= MAX_PACKETS {
            self.evict(Some(&arrival), &mut evicted);
        }
        let id = node.unwrap_or_else(|| self.add_node(key.hash));
        let (slot, bytes) = self.store.arena.take(id.0, packet.len() as u16);
        bytes.copy_from_slice(packet);
        (self.nodes[id].place, self.nodes[id].len) = (slot.place, slot.len);
        self.describe(id, data, stamp);
        self.store.packets += 1;
        self.store.used += cost;
        self.store.buffer_bytes += slot_size(packet.len()) as u64;
        self.store.policy.insert(&mut self.nodes, id, &arrival);
        true
    }

    #[inline(always)]
    fn describe(&mut self, id: NodeId, data: &Data<'_>, stamp: Stamp) {
        let (node, name) = (&mut self.nodes[id], data.name().as_bytes());
        node.name_at = (name.as_ptr().addr() - data.as_bytes().as_ptr().addr()) as u16;
        node.name_len = name.len() as u16;
        (node.stored_at, node.fresh_until, node.tag) =
            (stamp.stored_at, stamp.fresh_until, stamp.tag);
    }

    #[inline(always)]
    fn evict(&mut self, arrival: Option<&Arrival<'_>>, evicted: &mut impl FnMut(Cached<'_>)) {
        let victim = self.store.policy.evict(&mut self.nodes, arrival);
        self.prefetch_victims(self.nodes[victim].ahead);
        self.cached(victim).map(evicted);
        self.store.evictions += 1;
        self.drop_packet(victim);
    }

    /// An eviction touches a node, its bucket and its buffer, all of them cold. So each starts the
    /// node of a later victim on its way, and the other two for one whose node has arrived.
    #[inline(always)]
    fn prefetch_victims(&mut self, ahead: NodeId) {
        self.nodes.prefetch(ahead);
        let turn = self.store.evictions as usize % self.store.upcoming.len();
        let arrived = std::mem::replace(&mut self.store.upcoming[turn], ahead);
        if let Some(node) = self.nodes.all.get(arrived.0 as usize) {
            self.index.prefetch(node.hash);
            self.store.arena.lines(node.slot()).prefetch();
        }
    }

    #[inline(always)]
    fn drop_packet(&mut self, id: NodeId) {
        let slot = self.nodes[id].slot();
        self.nodes[id].len = 0;
        self.store.arena.free(slot);
        self.store.packets -= 1;
        self.store.used -= self.store.capacity.cost(slot.len.into());
        self.store.buffer_bytes -= slot_size(slot.len.into()) as u64;
        self.release(id);
    }

    /// Removes the packet cached at a node, if there is one. That is no eviction.
    pub fn erase(&mut self, node: NodeId) {
        if self.nodes[node].is_cached() {
            self.store.policy.remove(&mut self.nodes, node);
            self.drop_packet(node);
        }
    }

    /// Removes up to `limit` packets under `prefix`, and says how many. It reads the whole store.
    pub fn erase_under(&mut self, prefix: Name<'_>, limit: usize) -> usize {
        let mut erased = 0;
        for id in (1..self.nodes.all.len() as u32).map(NodeId) {
            if erased == limit {
                break;
            }
            if self.nodes[id].is_cached() && self.name(id).starts_with(prefix.as_bytes()) {
                self.erase(id);
                erased += 1;
            }
        }
        self.tidy();
        erased
    }

    /// Changes the capacity, and evicts what no longer fits.
    pub fn set_capacity(&mut self, capacity: Capacity) {
        if capacity == self.overhead.limit {
            return;
        }
        self.overhead.limit = capacity;
        self.set_room(capacity);
        while self.store.used > capacity.amount() {
            self.evict(None, &mut |_| {});
        }
        self.tidy();
    }

    /// What no longer fits leaves when the next packet is stored.
    pub(crate) fn set_room(&mut self, room: Capacity) {
        if !room.has_unit_of(self.store.capacity) {
            let cached = self.nodes.iter().filter(|(_, node)| node.is_cached());
            self.store.used = cached.map(|(_, node)| room.cost(node.len.into())).sum();
        }
        self.store.capacity = room;
        self.store.policy.resize(&self.nodes, room);
    }

    /// Changes the policy. The cached packets stay, but their history of use is lost.
    pub fn set_policy(&mut self, policy: Policy, seed: u64) {
        self.store.policy = policy.build(self.store.capacity, seed);
        for id in (1..self.nodes.all.len() as u32).map(NodeId) {
            let Some(copy) = self.cached(id) else { continue };
            let (name, len, stamp) = (copy.data().name().to_buf(), copy.packet.len(), copy.stamp);
            let key = Key { name: name.as_name(), hash: self.hash(id) };
            self.store.policy.insert(&mut self.nodes, id, &Arrival { key, len, stamp });
        }
    }

    /// Names the prefixes whose packets the policy `p-mdmr` keeps before others, from now on.
    pub fn prefer(&mut self, prefixes: &[NameBuf]) {
        self.store.policy.prefer(prefixes);
    }

    /// Whether a packet of `len` bytes fits without an eviction.
    pub fn has_room(&self, len: usize) -> bool {
        self.store.used + self.store.capacity.cost(len) <= self.store.capacity.amount()
    }

    /// The capacity of this shard.
    pub fn capacity(&self) -> Capacity {
        self.overhead.limit
    }

    /// Every cached packet, in no particular order.
    pub fn contents(&self) -> impl Iterator<Item = Cached<'_>> {
        self.nodes.iter().filter_map(|(id, _)| self.cached(id))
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

    /// How many packets have left to make room.
    pub fn evictions(&self) -> u64 {
        self.store.evictions
    }
}
