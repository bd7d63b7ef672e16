//! PIT entries, and their in-records and out-records.

use poolcache_wire::{Interest, NackReason, Nonce};

use super::quota::Charge;
use crate::memory::Slot;
use crate::{FaceId, Instant, NameId};

/// The number of a PIT entry, valid until the entry is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EntryId(pub(crate) u32);

/// The fields besides the name that must be equal for two Interests to share a PIT entry.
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

/// A PIT entry: the Interests that wait for the same Data. It always has an in-record.
#[derive(Clone, Copy, Debug, Default)]
pub struct Entry {
    /// What they have in common.
    pub selector: Selector,
    pub(crate) expires: Instant,
    /// [`NameId::NONE`] marks an unused entry.
    pub(crate) name_id: NameId,
    pub(crate) next: u32,
    pub(crate) in_records: u32,
    pub(crate) out_records: u32,
    /// For the strategy: how long after sending it suppresses retransmissions.
    pub suppression_ms: u16,
    /// For the engine: how often the Interest was sent again after a Nack.
    pub retries: u8,
    /// For the engine: the number of name components, if CanBePrefix is set.
    pub depth: u8,
    /// For the engine: whether the Interest came with its next hop.
    pub is_directed: bool,
    /// For the engine: the state of a lookup outside this shard.
    pub lookup_state: u8,
    /// For the engine: a number whose meaning depends on `lookup_state`.
    pub lookup_number: u16,
}

impl Entry {
    /// When the last of its Interests expires.
    #[inline]
    pub fn expires(&self) -> Instant {
        self.expires
    }

    /// The entry of its name.
    #[inline]
    pub fn name_id(&self) -> NameId {
        self.name_id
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
    /// Reserved for the caching scheme.
    pub note: u64,
    /// The packet.
    pub interest: &'a Interest<'a>,
    /// The PIT token, which the answer must repeat.
    pub pit_token: &'a [u8],
    /// The scheme state that it came with.
    pub scheme_state: &'a [u8],
    /// How many of its forwarding hints are spent.
    pub spent_hints: u16,
}

/// An in-record: a downstream face that waits for Data.
#[derive(Clone, Copy, Debug)]
pub struct InRecord {
    /// When its Interest's lifetime ends.
    pub expires: Instant,
    /// Reserved for the caching scheme.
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
    pub(crate) charge: Charge,
}

impl InRecord {
    pub(crate) const UNUSED: Self = Self {
        expires: Instant::ZERO,
        note: 0,
        face: FaceId::SCHEME,
        nonce: Nonce(0),
        spent_hints: 0,
        next: 0,
        slot: Slot { index: 0, len: 0 },
        name_len: 0,
        name_at: 0,
        token_len: 0,
        state_len: 0,
        charge: Charge::Shared,
    };
}

/// An out-record: an upstream face that the Interest was forwarded to.
#[derive(Clone, Copy, Debug)]
pub struct OutRecord {
    /// When the Interest was last sent on the face.
    pub sent: Instant,
    /// When that Interest's lifetime ends.
    pub expires: Instant,
    /// The face.
    pub face: FaceId,
    /// The nonce that it was last sent.
    pub nonce: Nonce,
    /// For the strategy: how long after sending it suppresses retransmissions to this face.
    pub suppression_ms: u16,
    /// The reason of its Nack, if it sent one.
    pub nack: Option<NackReason>,
}

impl OutRecord {
    /// Whether an answer may still come.
    #[inline]
    pub fn is_pending(&self, now: Instant) -> bool {
        self.nack.is_none() && now < self.expires
    }
}
