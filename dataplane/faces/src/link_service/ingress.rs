//! From received bytes to the frames of a burst: counting, the rate limit and NextHopFaceId.

use std::num::NonZeroU64;
use std::sync::atomic::Ordering::Relaxed;

use arrayvec::ArrayVec;
use poolcache_dataplane::Frame;
use poolcache_tables::{FaceId, Instant};
use poolcache_wire::{Kind, LinkFrame, Packet, tlv, types};

use super::precedence::Haul;
use super::{Deliver, Outlet};
use crate::FaceDrop;
use crate::face::Face;
use crate::shared::Shared;
use crate::sys::{Buffers, Span};

/// The most frames that are delivered at once.
pub(super) const MAX_BURST: usize = 4 * poolcache_dataplane::BURST;

/// Frames that are cut but not delivered yet.
#[derive(Default)]
pub(super) struct Batch(Vec<(Span, FaceId, Option<FaceId>)>);

impl Batch {
    #[inline]
    pub fn push(&mut self, span: Span, frame: &Frame<'_>) {
        self.0.push((span, frame.face, frame.via));
    }

    pub fn is_full(&self) -> bool {
        self.0.len() >= MAX_BURST / 2
    }

    pub fn deliver(
        &mut self,
        buffers: &Buffers,
        outlet: &mut Outlet,
        deliver: &mut Deliver<'_>,
        more_follows: bool,
    ) -> usize {
        let (at, mut left) = (outlet.now, self.0.len());
        for burst in self.0.chunks(MAX_BURST) {
            left -= burst.len();
            outlet.loans.more_follows = more_follows || left > 0;
            let frame = |&(span, face, via)| Frame { bytes: buffers.get(span), at, face, via };
            deliver(&burst.iter().map(frame).collect::<ArrayVec<_, MAX_BURST>>(), outlet);
        }
        outlet.loans.more_follows = false;
        self.0.drain(..).len()
    }
}

/// Lets in frames of one face. They are counted in registers, until [`finish`](Self::finish).
pub(super) struct Intake<'a> {
    shared: &'a Shared,
    face: &'a Face,
    worker: usize,
    now: Instant,
    rate: Option<NonZeroU64>,
    interests: u64,
    data: u64,
    nacks: u64,
    bytes: u64,
}

impl<'a> Intake<'a> {
    #[inline(always)]
    pub fn new(shared: &'a Shared, face: &'a Face, worker: usize, now: Instant) -> Self {
        let rate = shared.config.rate_limit.packets_in.filter(|_| face.is_stranger());
        Self { shared, face, worker, now, rate, interests: 0, data: 0, nacks: 0, bytes: 0 }
    }

    /// Gives `take` a frame of `bytes`, which are one TLV element, unless that is over the rate limit.
    /// A returned frame would go through the stack, which stalls: 4% of `memif/hits/100`.
    #[inline(always)]
    pub fn admit<'b>(&mut self, bytes: &'b [u8], take: impl FnOnce(Frame<'b>)) {
        let Self { shared, face, worker, now, rate, .. } = *self;
        if rate.is_some_and(|rate| !face.receive_bucket.take(1, rate, now)) {
            face.tallies[worker].hear(now);
            shared.workers[worker].drops.add(FaceDrop::ReceiveRate, 1);
            return;
        }
        let (kind, next_hop) = peek(bytes);
        self.bytes += bytes.len() as u64;
        match kind {
            Some(Kind::Interest) => self.interests += 1,
            Some(Kind::Data) => self.data += 1,
            Some(Kind::Nack) => self.nacks += 1,
            None => {}
        }
        let via = next_hop.filter(|_| face.local_fields.load(Relaxed));
        let via = via.and_then(|number| shared.directory.find(number)).map(|(via, _)| via);
        take(Frame { bytes, at: now, face: face.id, via });
    }

    /// Adds what was let in to the face's counters.
    #[inline(always)]
    #[must_use]
    pub fn finish(self) -> Haul {
        let Self { interests, data, nacks, bytes, .. } = self;
        if bytes > 0 {
            let tallies = &self.face.tallies[self.worker];
            tallies.hear(self.now);
            tallies.bytes_in.add(bytes);
            tallies.received[Kind::Interest as usize].add(interests);
            tallies.received[Kind::Data as usize].add(data);
            tallies.received[Kind::Nack as usize].add(nacks);
        }
        Haul { interests, answers: data + nacks }
    }
}

/// Whether a stranger's frame is good enough to earn a face.
pub(super) fn is_valid(frame: &[u8]) -> bool {
    match LinkFrame::parse(frame) {
        Ok(LinkFrame::Packet(header, packet)) => Packet::parse_under(&header, packet).is_ok(),
        other => other.is_ok(),
    }
}

#[inline]
fn kind_of(packet: &[u8], is_nack: bool) -> Option<Kind> {
    match u32::from(*packet.first()?) {
        types::INTEREST if is_nack => Some(Kind::Nack),
        types::INTEREST => Some(Kind::Interest),
        types::DATA => Some(Kind::Data),
        _ => None,
    }
}

/// The kind of the packet that a frame holds or begins, and its NextHopFaceId. The checking is
/// left to the engine.
#[inline]
pub(super) fn peek(frame: &[u8]) -> (Option<Kind>, Option<u32>) {
    if LinkFrame::is_bare(frame) { (kind_of(frame, false), None) } else { peek_fields(frame) }
}

fn peek_fields(frame: &[u8]) -> (Option<Kind>, Option<u32>) {
    let mut fields = tlv::whole(frame, types::LP_PACKET).unwrap_or_default();
    let (mut is_nack, mut next_hop) = (false, None);
    while let Ok(tlv::Element { typ, value }) = tlv::take(&mut fields) {
        match typ {
            types::FRAGMENT => return (kind_of(value, is_nack), next_hop),
            types::FRAG_INDEX if tlv::uint(value) != Ok(0) => break,
            types::NACK => is_nack = true,
            types::NEXT_HOP_FACE_ID => {
                next_hop = tlv::uint(value).ok().and_then(|id| id.try_into().ok())
            }
            _ => {}
        }
    }
    (None, None)
}
