//! From received bytes to the frames of a burst: counting, the rate limit and NextHopFaceId.

use std::sync::atomic::Ordering::Relaxed;

use arrayvec::ArrayVec;
use poolcache_dataplane::Frame;
use poolcache_tables::{FaceId, Instant};
use poolcache_wire::{Kind, LinkFrame, Packet, tlv, types};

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
    ) -> usize {
        let at = outlet.now;
        for burst in self.0.chunks(MAX_BURST) {
            let frame = |&(span, face, via)| Frame { bytes: buffers.get(span), at, face, via };
            deliver(&burst.iter().map(frame).collect::<ArrayVec<_, MAX_BURST>>(), outlet);
        }
        self.0.drain(..).len()
    }
}

/// Lets in the frames of one face.
pub(super) struct Intake<'a> {
    pub shared: &'a Shared,
    pub face: &'a Face,
    pub worker: usize,
    pub now: Instant,
}

impl Intake<'_> {
    /// `bytes`, which are one TLV element, as a frame for the engine; none if over the rate limit.
    #[inline]
    pub fn admit<'b>(&self, bytes: &'b [u8]) -> Option<Frame<'b>> {
        let Self { shared, face, worker, now } = *self;
        let tallies = &face.tallies[worker];
        tallies.heard.set(now.as_nanos().max(1));
        if let Some(rate) = shared.config.rate_limit.packets_in
            && face.is_stranger()
            && !face.receive_bucket.take(1, rate, now)
        {
            shared.workers[worker].drops.add(FaceDrop::ReceiveRate, 1);
            return None;
        }
        let (kind, next_hop) =
            if LinkFrame::is_bare(bytes) { (kind_of(bytes, false), None) } else { peek(bytes) };
        tallies.bytes_in.add(bytes.len() as u64);
        if let Some(kind) = kind {
            tallies.received[kind as usize].add(1);
        }
        let via = next_hop.filter(|_| face.local_fields.load(Relaxed));
        let via = via.and_then(|number| shared.directory.find(number)).map(|(via, _)| via);
        Some(Frame { bytes, at: now, face: face.id, via })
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

/// The kind of the packet that a link frame holds or begins, and its NextHopFaceId. The checking is
/// left to the engine.
fn peek(frame: &[u8]) -> (Option<Kind>, Option<u32>) {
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
