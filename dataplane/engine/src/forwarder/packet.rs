//! The forms in which the pipelines pass a packet to each other.

use std::ops::Deref;

use poolcache_tables::{Downstream, FaceId, Key, LinkType, NameHash, NameId};
use poolcache_wire::{Data, Interest, LinkHeader, Packet};

use super::scope::Scope;
use crate::Frame;

/// A valid packet, with what the stages of its burst have found out about it.
pub(super) struct ParsedFrame<'a> {
    pub frame: &'a Frame<'a>,
    pub header: &'a LinkHeader<'a>,
    pub key: Key<'a>,
    /// The name's node according to the prefetch. It must be confirmed before use.
    pub guess: Option<NameId>,
    pub packet: Packet<'a>,
    /// The index in the burst's list of routes, or `u8::MAX` if no route was looked up.
    pub route: u8,
}

impl<'a> ParsedFrame<'a> {
    #[inline(always)]
    pub fn new(frame: &'a Frame<'a>, header: &'a LinkHeader<'a>, packet: Packet<'a>) -> Self {
        let key = Key { name: packet.base_name(), hash: NameHash(0) };
        Self { frame, header, key, guess: None, packet, route: u8::MAX }
    }
}

/// A [`ParsedFrame`] whose packet is known to be a `P`.
#[derive(Clone, Copy)]
pub(super) struct Incoming<'a, P> {
    pub parsed: &'a ParsedFrame<'a>,
    pub packet: &'a P,
}

impl<'a, P> Deref for Incoming<'a, P> {
    type Target = ParsedFrame<'a>;

    #[inline(always)]
    fn deref(&self) -> &ParsedFrame<'a> {
        self.parsed
    }
}

pub(super) type IncomingInterest<'a> = Incoming<'a, Interest<'a>>;
pub(super) type IncomingData<'a> = Incoming<'a, Data<'a>>;

/// A longer InterestLifetime is cut to one hour.
const MAX_LIFETIME_MS: u32 = 3_600_000;

/// How long an Interest stays in the PIT.
#[inline(always)]
pub(super) fn lifetime_ms(interest: &Interest<'_>) -> u64 {
    interest.lifetime_ms().min(MAX_LIFETIME_MS).into()
}

/// An Interest that is in the PIT and may need sending.
#[derive(Clone, Copy)]
pub(super) struct PendingInterest<'a> {
    /// The Interest and its in-record.
    pub from: &'a Downstream<'a>,
    /// The next hop that the driver has chosen, in place of the FIB's.
    pub via: Option<FaceId>,
    pub scope: Scope,
    pub congestion_mark: bool,
    /// The PIT entry had an in-record already.
    pub joined: bool,
    /// It is forwarded again from the PIT, so only faces without a pending out-record get it.
    pub again: bool,
    /// More Interests of its entry are about to be forwarded, so a Nack is for this one alone.
    pub others_follow: bool,
}

impl<'a> PendingInterest<'a> {
    /// An Interest that has just arrived and made its PIT entry.
    #[inline(always)]
    pub fn first(incoming: &IncomingInterest<'_>, from: &'a Downstream<'a>, scope: Scope) -> Self {
        let (via, congestion_mark) = (incoming.frame.via, incoming.header.congestion_mark);
        Self {
            from,
            via,
            scope,
            congestion_mark,
            joined: false,
            again: false,
            others_follow: false,
        }
    }

    /// Whether the Interest may leave by `face`. `turn_back` allows the face that it came from.
    #[inline(always)]
    pub fn may_use(&self, face: FaceId, turn_back: bool) -> bool {
        (face != self.from.face || turn_back || face.link_type() == LinkType::AdHoc)
            && self.scope.permits(self.from.face, face)
    }
}
