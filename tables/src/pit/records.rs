//! What the PIT knows about a pending Interest.

use poolcache_wire::{Interest, NackReason, Nonce};

use crate::memory::Slot;
use crate::pit::quota::Grant;
use crate::{FaceId, Instant, NodeId};

/// An entry, valid until it is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EntryId(pub(crate) u32);

/// What, beside the name, must be equal for two Interests to wait in one entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Selector {
    /// A hash of the implicit digest, the forwarding hint and the scheme's leg; 0 without them.
    pub variant: u64,
    /// Data with a longer name answers.
    pub can_be_prefix: bool,
    /// A cache answers only with fresh Data.
    pub must_be_fresh: bool,
    /// Only Data with a certain digest answers.
    pub has_digest: bool,
}

/// Interests that wait for the same Data. There is always at least one.
#[derive(Clone, Copy, Debug, Default)]
pub struct Entry {
    /// What they have in common.
    pub selector: Selector,
    pub(crate) expires: Instant,
    /// [`NodeId::NONE`] marks an unused entry.
    pub(crate) node: NodeId,
    pub(crate) next: u32,
    pub(crate) ins: u32,
    pub(crate) outs: u32,
    /// The strategy's own: for how long after sending it ignores retransmissions.
    pub suppression_ms: u16,
    /// The engine's own: how often the Interest was sent again after a refusal.
    pub retries: u8,
    /// The engine's own: the number of name components, where CanBePrefix is set.
    pub depth: u8,
    /// The engine's own: the Interest came with its next hop.
    pub is_directed: bool,
    /// The engine's own: how far the lookup beyond this shard has come.
    pub lookup_state: u8,
    /// The engine's own: a number that belongs to that state.
    pub lookup_number: u16,
}

impl Entry {
    /// When the last of its Interests expires.
    #[inline]
    pub fn expires(&self) -> Instant {
        self.expires
    }

    /// The node of its name.
    #[inline]
    pub fn node(&self) -> NodeId {
        self.node
    }
}

/// An Interest as a downstream sent it, to be kept until it is answered.
#[derive(Clone, Copy, Debug)]
pub struct Downstream<'a> {
    /// Where it came from.
    pub face: FaceId,
    /// Its nonce, or the one that it was given.
    pub nonce: Nonce,
    /// When its lifetime ends.
    pub expires: Instant,
    /// The caching scheme's own.
    pub note: u64,
    /// The packet.
    pub interest: &'a Interest<'a>,
    /// What the answer must repeat.
    pub pit_token: &'a [u8],
    /// The scheme state that it came with.
    pub scheme_state: &'a [u8],
    /// How many of its forwarding hints are spent.
    pub spent_hints: u16,
}

/// A face that waits.
#[derive(Clone, Copy, Debug)]
pub struct InRecord {
    /// When its Interest's lifetime ends.
    pub expires: Instant,
    /// The caching scheme's own.
    pub note: u64,
    /// The face.
    pub face: FaceId,
    /// The nonce of its latest Interest.
    pub nonce: Nonce,
    /// How many of its forwarding hints are spent.
    pub spent_hints: u16,
    pub(crate) next: u32,
    /// The Interest, then the token, then the scheme state.
    pub(crate) slot: Slot,
    pub(crate) name_len: u16,
    pub(crate) name_at: u8,
    pub(crate) token_len: u8,
    pub(crate) state_len: u8,
    pub(crate) grant: Grant,
}

impl InRecord {
    pub(crate) const UNUSED: Self = Self {
        expires: Instant::ZERO,
        note: 0,
        face: FaceId::SCHEME,
        nonce: Nonce(0),
        spent_hints: 0,
        next: 0,
        slot: Slot { place: 0, len: 0 },
        name_len: 0,
        name_at: 0,
        token_len: 0,
        state_len: 0,
        grant: Grant::Common,
    };
}

/// A face that was asked.
#[derive(Clone, Copy, Debug)]
pub struct OutRecord {
    /// When it was last asked.
    pub sent: Instant,
    /// When that Interest's lifetime ends.
    pub expires: Instant,
    /// The face.
    pub face: FaceId,
    /// The nonce that it was last sent.
    pub nonce: Nonce,
    /// The strategy's own: for how long after sending it does not ask this face again.
    pub suppression_ms: u16,
    /// Its refusal, if it refused.
    pub nack: Option<NackReason>,
}

impl OutRecord {
    /// Whether an answer may still come.
    #[inline]
    pub fn is_pending(&self, now: Instant) -> bool {
        self.nack.is_none() && now < self.expires
    }
}
