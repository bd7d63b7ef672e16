//! The receiving side of the link service: the rate limit, counters and NextHopFaceId. A transport
//! hands every frame that it receives to an [`Ingress`]. Fragments are reassembled in the engine.

use std::num::NonZeroU64;
use std::sync::atomic::Ordering::Relaxed;

use poolcache_dataplane::Frame;
use poolcache_tables::Instant;
use poolcache_wire::{Kind, LinkFrame, Packet, tlv, types};

use crate::FaceDrop;
use crate::face::Face;
use crate::shared::Shared;
use crate::worker::{ReadCounts, Worker};

/// Admits the frames of one read from one face. They are counted in registers, until [`finish`](Self::finish).
pub(crate) struct Ingress<'a> {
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

impl<'a> Ingress<'a> {
    #[inline(always)]
    pub fn new(worker: &'a Worker, face: &'a Face) -> Self {
        let (shared, now, worker) = (&*worker.shared, worker.now, worker.index);
        let rate = shared.config.rate_limit.packets_in.filter(|_| face.is_remote_on_demand());
        Self { shared, face, worker, now, rate, interests: 0, data: 0, nacks: 0, bytes: 0 }
    }

    /// Gives `take` a frame of `bytes`, which are one TLV element, unless that is over the rate limit.
    /// A returned frame would go through the stack, which stalls: 4% of `memif/hits/100`.
    #[inline(always)]
    pub fn admit<'b>(&mut self, bytes: &'b [u8], take: impl FnOnce(Frame<'b>)) {
        let Self { shared, face, worker, now, rate, .. } = *self;
        if rate.is_some_and(|rate| !face.receive_bucket.take(1, rate, now)) {
            face.counters[worker].touch(now);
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

    /// Adds what was admitted to the face's counters.
    #[inline(always)]
    #[must_use]
    pub fn finish(self) -> ReadCounts {
        let Self { interests, data, nacks, bytes, .. } = self;
        if bytes > 0 {
            let counters = &self.face.counters[self.worker];
            counters.touch(self.now);
            counters.bytes_in.add(bytes);
            counters.received[Kind::Interest as usize].add(interests);
            counters.received[Kind::Data as usize].add(data);
            counters.received[Kind::Nack as usize].add(nacks);
        }
        ReadCounts { interests, answers: data + nacks }
    }
}

/// Whether a frame is well-formed. Only such a frame gets an unknown peer a face.
pub(crate) fn is_valid(frame: &[u8]) -> bool {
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
pub(crate) fn peek(frame: &[u8]) -> (Option<Kind>, Option<u32>) {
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
