//! A part of a trace, encoded and ready to play.

use std::time::Duration;

use poolcache_dataplane::{DropReason, FaceId, Frame, Instant, LinkType};
use poolcache_traces::{Captured, Peer};
use poolcache_wire::{InterestBuilder, Kind, LinkFrame, Name, Nonce, Packet, tlv, types};

use crate::faces::FIRST_PEER;

/// A batch is full at either bound. The bounds are small enough that even short traces reach them,
/// so memory does not grow with the trace. They are large enough that starting the threads is a
/// small part of playing a batch.
const FULL_PACKETS: usize = 1 << 15;
const FULL_BYTES: usize = 2 << 20;

/// Where a frame lies in the batch's bytes. `nonce_at` is its nonce's offset in the frame, or 0 if
/// it has none.
#[derive(Clone, Copy)]
struct FrameSpan {
    start: u32,
    len: u16,
    nonce_at: u16,
}

/// When a recorded frame arrives, on which face, and the face to which an Interest is forwarded.
#[derive(Clone, Copy)]
struct CaptureInfo {
    at: Duration,
    face: FaceId,
    via: FaceId,
}

/// Encoded Interests, or frames from a capture.
#[derive(Clone, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    spans: Vec<FrameSpan>,
    /// Empty for requests.
    recorded: Vec<CaptureInfo>,
    /// For a pool, the member at which each request enters. If this is empty, they go round-robin.
    members: Vec<u16>,
    /// Whether a recorded Interest has CanBePrefix.
    pub(crate) has_prefixes: bool,
}

fn face_of(peer: Peer) -> FaceId {
    let number = FIRST_PEER + peer.id;
    let face = if peer.local { FaceId::local(number) } else { FaceId::remote(number) };
    if peer.group { face.on(LinkType::MultiAccess) } else { face }
}

impl Batch {
    /// The number of packets.
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// Whether there is no packet.
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// Whether it is time to play this batch and start another.
    pub fn is_full(&self) -> bool {
        self.spans.len() >= FULL_PACKETS || self.bytes.len() >= FULL_BYTES
    }

    /// Adds an Interest for `name`. Requests that are near each other need different `serial`s.
    ///
    /// # Panics
    /// If the name is longer than a trace gives, or the batch has grown past 4 GiB.
    pub fn push_request(&mut self, name: Name<'_>, serial: u64) {
        assert!(name.as_bytes().len() <= 2 * poolcache_traces::MAX_NAME, "the name is too long");
        let start = self.bytes.len();
        InterestBuilder::new(name).nonce(Nonce(serial as u32)).encode(&mut self.bytes);
        self.push_span(start, self.bytes.len() - start - size_of::<Nonce>());
    }

    /// Sets the member of a pool at which the latest request enters.
    pub(crate) fn set_member(&mut self, member: u16) {
        self.members.resize(self.spans.len(), member);
    }

    #[inline(always)]
    pub(crate) fn member(&self, index: usize, members: usize) -> usize {
        self.members.get(index).map_or_else(|| index % members, |&member| member.into())
    }

    fn push_span(&mut self, start: usize, nonce_at: usize) {
        let len = (self.bytes.len() - start) as u16;
        let start = u32::try_from(start).expect("a batch is smaller than 4 GiB");
        self.spans.push(FrameSpan { start, len, nonce_at: nonce_at as u16 });
    }

    /// Adds a recorded frame. If it is damaged, returns the reason for which the engine will drop
    /// it.
    ///
    /// The frame enters on its sender's face, and an Interest leaves on its recipient's. Data and
    /// Nacks that were sent to a multicast group enter on the group's face, because the Interest
    /// left on that face.
    pub(crate) fn push_captured(&mut self, captured: &Captured<'_>) -> Option<DropReason> {
        // Cutting a frame that is far too long leaves one that is still too long.
        let frame = &captured.frame[..captured.frame.len().min(u16::MAX.into())];
        let (mut nonce_at, mut kind) = (0, None);
        let checked = LinkFrame::parse(frame).and_then(|link| {
            let LinkFrame::Packet(header, packet) = link else { return Ok(()) };
            kind = Kind::of(&header, packet);
            if let Packet::Interest(interest) | Packet::Nack(interest, _) =
                Packet::parse_under(&header, packet)?
            {
                self.has_prefixes |= interest.can_be_prefix();
                let nonce = tlv::find(tlv::whole(packet, types::INTEREST)?, types::NONCE);
                nonce_at = nonce.map_or(0, |nonce| nonce.as_ptr().addr() - frame.as_ptr().addr());
            }
            Ok(())
        });
        let answers_group = captured.to.group && kind != Some(Kind::Interest);
        let face = face_of(if answers_group { captured.to } else { captured.from });
        self.recorded.push(CaptureInfo { at: captured.time, face, via: face_of(captured.to) });
        let start = self.bytes.len();
        self.bytes.extend_from_slice(frame);
        self.push_span(start, nonce_at);
        checked.err().map(DropReason::from)
    }

    /// Changes every nonce by the same step, so that a repeated Interest is no loop and a Nack
    /// still matches its Interest.
    pub(crate) fn renew_nonces(&mut self) {
        for span in self.spans.iter().filter(|span| span.nonce_at != 0) {
            let at = span.start as usize + usize::from(span.nonce_at);
            if let Some(nonce) = self.bytes[at..].first_chunk_mut() {
                *nonce = u32::from_be_bytes(*nonce).wrapping_add(0x9e37_79b9).to_be_bytes();
            }
        }
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.spans.clear();
        self.recorded.clear();
        self.members.clear();
    }

    pub(crate) fn memory(&self) -> usize {
        self.bytes.len()
            + size_of_val(&*self.spans)
            + size_of_val(&*self.recorded)
            + size_of_val(&*self.members)
    }

    /// The time of the last frame, if these are recorded ones.
    pub(crate) fn recorded_end(&self) -> Option<Duration> {
        self.recorded.last().map(|recorded| recorded.at)
    }

    #[inline(always)]
    pub(crate) fn packets(&self, range: std::ops::Range<usize>) -> impl Iterator<Item = &[u8]> {
        self.spans[range].iter().map(|span| &self.bytes[span.start as usize..][..span.len.into()])
    }

    #[inline(always)]
    pub(crate) fn packet(&self, index: usize) -> &[u8] {
        let span = self.spans[index];
        &self.bytes[span.start as usize..][..span.len.into()]
    }

    /// Recorded frames, on a clock that starts at `start`.
    pub(crate) fn frames(&self, start: Instant) -> impl Iterator<Item = Frame<'_>> {
        self.packets(0..self.len()).zip(&self.recorded).map(move |(bytes, recorded)| Frame {
            bytes,
            at: start + recorded.at,
            face: recorded.face,
            via: Some(recorded.via),
        })
    }
}
