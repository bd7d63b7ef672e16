//! A packet as the pipelines pass it to each other.

use std::ops::Deref;

use poolcache_tables::{Downstream, FaceId, Key, LinkType, NameHash, NodeId};
use poolcache_wire::{Data, Interest, LinkHeader, Packet};

use super::scope::Scope;
use crate::Frame;

/// A checked packet on its way through the stages.
pub(super) struct ParsedFrame<'a> {
    pub frame: &'a Frame<'a>,
    pub header: &'a LinkHeader<'a>,
    pub key: Key<'a>,
    /// Probably the name's node.
    pub guess: Option<NodeId>,
    pub packet: Packet<'a>,
    /// Its place in the burst's list of routes, if it will probably need one.
    pub route: u8,
}

impl<'a> ParsedFrame<'a> {
    #[inline(always)]
    pub fn new(frame: &'a Frame<'a>, header: &'a LinkHeader<'a>, packet: Packet<'a>) -> Self {
        let key = Key { name: packet.base_name(), hash: NameHash(0) };
        Self { frame, header, key, guess: None, packet, route: u8::MAX }
    }
}

/// A job whose kind of packet is known.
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

/// An Interest waits for an hour at most, whatever it asks for.
const MAX_LIFETIME_MS: u32 = 3_600_000;

/// How long an Interest may wait.
#[inline(always)]
pub(super) fn lifetime_ms(interest: &Interest<'_>) -> u64 {
    interest.lifetime_ms().min(MAX_LIFETIME_MS).into()
}

/// An Interest that is in the PIT and may need sending.
#[derive(Clone, Copy)]
pub(super) struct PendingInterest<'a> {
    pub from: &'a Downstream<'a>,
    pub via: Option<FaceId>,
    pub scope: Scope,
    pub congestion_mark: bool,
    /// Others waited before it.
    pub joined: bool,
    /// It is not a new arrival: only faces that are not working on it yet get it.
    pub again: bool,
    /// Others in its entry have yet to be forwarded, so a refusal is for this one alone.
    pub others_follow: bool,
}

impl<'a> PendingInterest<'a> {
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

    #[inline(always)]
    pub fn may_use(&self, face: FaceId, turn_back: bool) -> bool {
        (face != self.from.face || turn_back || face.link_type() == LinkType::AdHoc)
            && self.scope.permits(self.from.face, face)
    }
}
