//! The trait that a policy in another crate implements.

use crate::{Capacity, Instant, Key, Stamp};

/// Identifies a cached packet to its policy, from its insertion until it is removed or evicted.
///
/// One store never gives out an id twice, and a later packet has a greater id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PacketId(pub(super) u64);

/// A packet that is about to be stored.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NewPacket<'a> {
    /// Its name, and the name's hash.
    pub key: Key<'a>,
    /// Its length in bytes. [`Capacity::cost`] says how much of the capacity that takes.
    pub len: usize,
    /// The present time, and when the packet goes stale.
    pub stamp: Stamp,
}

/// Chooses which packet leaves a full content store. Each worker's store has its own instance.
///
/// To store a packet, the store calls [`admits`](Self::admits), then [`evict`](Self::evict) until
/// the packet fits, then [`insert`](Self::insert). These calls are on the packet path, so none
/// should scan the store.
pub trait ReplacementPolicy: Send {
    /// Whether to store a packet at all. The store does not ask about packets that it held before
    /// it got this policy, nor about one that overwrites a packet of the same name and length.
    fn admits(&mut self, _packet: &NewPacket<'_>) -> bool {
        true
    }

    /// A packet was stored.
    fn insert(&mut self, id: PacketId, packet: &NewPacket<'_>);

    /// A cached packet answered a request.
    fn hit(&mut self, _id: PacketId, _now: Instant) {}

    /// A packet left without being evicted: it was erased, or a new one of its name replaces it.
    fn remove(&mut self, id: PacketId);

    /// Chooses a cached packet to evict, and forgets it. No [`remove`](Self::remove) follows.
    ///
    /// The store calls this only while it has a packet. It panics, naming the policy, if the result
    /// is `None` or the id of a packet that is not cached.
    fn evict(&mut self) -> Option<PacketId>;

    /// The space for packets changed, perhaps between packets and bytes. A capacity in bytes
    /// changes often, since the store takes its own overhead from it.
    fn resize(&mut self, _capacity: Capacity) {}

    /// The memory that the policy takes, which counts against a capacity in bytes.
    fn bytes(&self) -> usize {
        0
    }
}
