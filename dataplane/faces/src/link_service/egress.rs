//! The sending side of the link service for one face: from a packet to the frames that its
//! transport takes. Per-face protocol state, such as NDNLPv2 reliability, belongs in [`Egress`].

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use poolcache_tables::FaceId;
use poolcache_wire::{Fragmenter, Kind, LinkHeader, MAX_FRAME, MAX_PACKET};

use super::congestion::CongestionMarker;
use crate::FaceDrop;
use crate::face::{Face, TransportKind};
use crate::sys::Payload;
use crate::transport::{Head, OutgoingFrame, Transport, Transports, with_transport};
use crate::worker::Worker;

/// A packet as the engine sends it.
#[derive(Clone, Copy)]
pub(super) struct OutgoingPacket<'a> {
    pub header: &'a LinkHeader<'a>,
    pub payload: Payload<'a>,
    /// The face that it came from, for IncomingFaceId.
    pub from: FaceId,
}

/// One worker's state for sending on one face.
pub(super) struct Egress {
    pub face: Arc<Face>,
    marker: CongestionMarker,
}

impl Egress {
    pub fn new(face: Arc<Face>) -> Self {
        Self { face, marker: CongestionMarker::default() }
    }

    /// The fast path: if the packet needs nothing but a copy into a ring, sends it and returns true.
    /// The general path's stores would queue behind those to the ring, which miss the CPU's cache.
    #[inline(always)]
    pub fn send_bare(
        &self,
        transports: &mut Transports,
        worker: &mut Worker,
        header: &LinkHeader<'_>,
        packet: &[u8],
    ) -> bool {
        let face = &*self.face;
        let is_bare = matches!(face.transport, TransportKind::Device(..))
            && header.is_empty()
            && packet.len() <= face.mtu.load(Relaxed).min(MAX_PACKET)
            && !face.local_fields.load(Relaxed)
            && worker.shared.config.rate_limit.bytes_out.is_none();
        let frame = OutgoingFrame::encoded(&[], Payload::transient(packet));
        if is_bare && transports.ring.send(worker, face, frame) {
            count_sent(worker, face, header, packet, packet.len());
        }
        is_bare
    }

    /// The general path. An error is a drop that has not been counted yet.
    #[inline(never)]
    pub fn send(
        &mut self,
        transports: &mut Transports,
        worker: &mut Worker,
        fragmenter: &mut Fragmenter,
        packet: &OutgoingPacket<'_>,
    ) -> Result<(), FaceDrop> {
        with_transport!(*transports, self.face, |transport| {
            self.send_on(transport, worker, fragmenter, *packet)
        })
    }

    #[inline(always)]
    fn send_on(
        &mut self,
        transport: &mut impl Transport,
        worker: &mut Worker,
        fragmenter: &mut Fragmenter,
        OutgoingPacket { header, payload, from }: OutgoingPacket<'_>,
    ) -> Result<(), FaceDrop> {
        let (face, packet) = (&*self.face, payload.bytes());
        let backlog = transport.backlog(face.id).ok_or(FaceDrop::FaceDown)?;

        // Link fields: the congestion mark and IncomingFaceId.
        let is_marked = self.marker.should_mark(face, backlog, worker.now);
        let from = face.local_fields.load(Relaxed).then_some(from);
        let extended;
        let (mut header, mut len) = (header, header.frame_len(packet.len()));
        if is_marked || from.is_some() || len > MAX_PACKET {
            extended = with_face_fields(header, packet.len(), is_marked, from, face.id.is_local());
            (header, len) = (&extended, extended.frame_len(packet.len()));
        }
        if len > MAX_FRAME {
            return Err(FaceDrop::SendFailed);
        }

        if let Some(rate) = worker.shared.config.rate_limit.bytes_out
            && face.is_remote_on_demand()
            && !face.send_bucket.take(len, rate, worker.now)
        {
            return Err(FaceDrop::SendRate);
        }

        let mtu = face.mtu.load(Relaxed);
        let mut is_sent = true;
        if len <= mtu {
            let frame = OutgoingFrame { head: Head::Fields(header), payload, len };
            is_sent = transport.send(worker, face, frame);
        } else {
            len = 0;
            fragmenter.split(header, packet, mtu, |head, piece| {
                let frame = OutgoingFrame::encoded(head, payload.piece(piece));
                len += frame.len;
                is_sent = is_sent && transport.send(worker, face, frame);
            });
        }
        if is_sent {
            count_sent(worker, face, header, packet, len);
        }
        transport.flush_if_full(worker);
        Ok(())
    }
}

/// `len` is the length of all the packet's frames.
#[inline(always)]
fn count_sent(
    worker: &mut Worker,
    face: &Face,
    header: &LinkHeader<'_>,
    packet: &[u8],
    len: usize,
) {
    let kind = Kind::of(header, packet);
    face.counters[worker.index].count_sent(kind, len);
    if kind == Some(Kind::Interest) {
        worker.overload.forwarded += 1;
    }
}

/// Adds the face's own link fields. Applications refuse a frame of more than 8,800 bytes, so on a
/// local face the advisory fields are left out of a frame that would be longer.
#[inline]
fn with_face_fields<'a>(
    header: &LinkHeader<'a>,
    packet_len: usize,
    is_marked: bool,
    from: Option<FaceId>,
    is_local: bool,
) -> LinkHeader<'a> {
    let full = LinkHeader {
        congestion_mark: header.congestion_mark || is_marked,
        incoming_face: from.map(FaceId::number).or(header.incoming_face),
        ..*header
    };
    if !is_local || full.frame_len(packet_len) <= MAX_PACKET {
        return full;
    }
    LinkHeader { congestion_mark: false, incoming_face: None, scheme_state: &[], ..full }
}
