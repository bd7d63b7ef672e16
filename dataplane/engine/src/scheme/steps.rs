//! What a scheme is shown at each step of a request, and what it decides there.

use std::sync::Arc;

use arrayvec::ArrayVec;
use poolcache_tables::{FaceId, Key, NextHop, Stamp, Strategy};
use poolcache_wire::{Data, Interest, LinkHeader, NameBuf};
use smallvec::SmallVec;

/// Bytes that travel with a packet to the next node's scheme. Empty sends no header field. What
/// arrives may come from anyone, so read it as any other input.
pub type HopState = ArrayVec<u8, { LinkHeader::MAX_SCHEME_STATE }>;

/// An Interest at this node.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// Where it came from.
    pub face: FaceId,
    /// The packet, as it came.
    pub interest: &'a Interest<'a>,
    /// Its name without an implicit digest, and a hash that only this node knows.
    pub key: Key<'a>,
    /// What the previous node's scheme sent with it. Empty from a consumer.
    pub state: &'a [u8],
    /// What the scheme noted at an earlier step.
    pub note: u64,
    /// It names its next hop, which overrules the scheme's choice.
    pub is_directed: bool,
}

/// What to do with an Interest that has arrived.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// Whether to look in the cache. True to begin with.
    pub lookup: bool,
    /// Whether the scheme deals with it alone, so that the engine does nothing more.
    pub consume: bool,
    /// How many names to take off the front of its forwarding hint.
    pub drop_hints: usize,
    /// Interests wait for each other only if this, and the hints that remain, are equal. A request
    /// that crosses a node twice needs a different one each time.
    pub leg: u64,
    /// Comes back at each later step, and with the Data.
    pub note: u64,
}

impl Default for Plan {
    #[inline]
    fn default() -> Self {
        Self { lookup: true, consume: false, drop_hints: 0, leg: 0, note: 0 }
    }
}

/// What to do with a cached packet that answers an Interest.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Hit {
    /// Whether to answer with it. True to begin with; otherwise the Interest is a miss.
    pub serve: bool,
    /// Whether to remove it from the cache afterwards.
    pub erase: bool,
    /// Travels with the Data.
    pub state: HopState,
}

/// An Interest that this node does not answer.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Miss<'a> {
    /// The Interest.
    pub request: Request<'a>,
    /// The FIB's next hops for its name, cheapest first.
    pub hops: &'a [NextHop],
    /// The strategy for its name.
    pub strategy: Strategy,
    /// How many names were taken off its forwarding hint when it arrived.
    pub spent_hints: usize,
    /// Others waited for the same already, so the strategy may hold it back.
    pub joined: bool,
    /// It has been here before, and comes again after a refusal or a change of routes.
    pub again: bool,
    /// How often [`on_nack`](super::Scheme::on_nack) has asked to try it again.
    pub refusals: u8,
}

/// How to send an Interest on. The default leaves it to the FIB and the strategy.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Forward {
    /// Faces that each get it, instead of the strategy's choice. With [`FaceId::SCHEME`] the
    /// Interest waits for the scheme to [inject](super::Context::inject) its Data, or
    /// to [refuse](super::Context::refuse) it.
    pub via: SmallVec<[FaceId; 4]>,
    /// A name to put first in its forwarding hint. The FIB is then asked for that name.
    pub first_hint: Option<Arc<NameBuf>>,
    /// How many more names to take off the front of its forwarding hint.
    pub drop_hints: usize,
    /// Unless 0, changes the nonce, so that nodes which saw the Interest before see no loop.
    pub nonce_salt: u32,
    /// Whether the strategy may choose the face that it came from.
    pub turn_back: bool,
    /// Travels with the Interest.
    pub state: HopState,
    /// The note so far; it comes back with the Data.
    pub note: u64,
}

/// A face that waits for Data.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Waiting {
    /// The face.
    pub face: FaceId,
    /// What the scheme noted about its Interest.
    pub note: u64,
}

/// Data at this node.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Answer<'a> {
    /// Where it came from.
    pub face: FaceId,
    /// The packet.
    pub data: &'a Data<'a>,
    /// Its name, and a hash that only this node knows.
    pub key: Key<'a>,
    /// What the previous node's scheme sent with it. Empty from a producer.
    pub state: &'a [u8],
    /// Who gets it, in order of asking. Empty only for unsolicited Data.
    pub waiting: &'a [Waiting],
    /// The producer forbids caching it, so the scheme must not pass copies on either.
    pub no_cache: bool,
}

impl Answer<'_> {
    /// Whether the note of any waiting Interest has one of these bits.
    pub fn noted(&self, bits: u64) -> bool {
        self.waiting.iter().any(|waiting| waiting.note & bits != 0)
    }
}

/// What to do with Data on its way downstream.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Delivery {
    /// Whether to cache it. True to begin with. A producer's NoCache overrules it.
    pub store: bool,
    /// What to keep beside it.
    pub stamp: Stamp,
    /// Travels with the Data.
    pub state: HopState,
    /// Whether the face that it came from gets it too, if that face waits.
    pub turn_back: bool,
}
