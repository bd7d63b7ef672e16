//! A part of a trace, encoded and ready to play.

use std::time::Duration;

use poolcache_dataplane::{DropReason, FaceId, Frame, Instant, LinkType};
use poolcache_traces::{Captured, Peer};
use poolcache_wire::{InterestBuilder, Kind, LinkFrame, Name, Nonce, Packet, tlv, types};

use crate::faces::FIRST_PEER;

/// A batch is full at either bound: small enough that memory stays flat from the shortest traces
/// on, and large enough that starting the workers is a small part of playing it.
const FULL_PACKETS: usize = 1 << 15;
const FULL_BYTES: usize = 2 << 20;

/// Where a frame is in the batch, and its nonce in the frame; 0 if it has none.
#[derive(Clone, Copy)]
struct Place {
    start: u32,
    len: u16,
    nonce_at: u16,
}

#[derive(Clone, Copy)]
struct Recorded {
    at: Duration,
    face: FaceId,
    via: FaceId,
}

/// Encoded Interests, or frames from a capture.
#[derive(Clone, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    places: Vec<Place>,
    /// Empty for requests.
    recorded: Vec<Recorded>,
    /// For a pool, the member that each request enters at. If empty, they are dealt in turn.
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
        self.places.len()
    }

    /// Whether there is no packet.
    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    /// Whether it is time to play this batch and start another.
    pub fn is_full(&self) -> bool {
        self.places.len() >= FULL_PACKETS || self.bytes.len() >= FULL_BYTES
    }

    /// Adds an Interest for `name`. Requests that are near each other need different `serial`s.
    ///
    /// # Panics
    /// If the name is longer than a trace gives, or the batch has grown past 4 GiB.
    pub fn push_request(&mut self, name: Name<'_>, serial: u64) {
        assert!(name.as_bytes().len() <= 2 * poolcache_traces::MAX_NAME, "the name is too long");
        let start = self.bytes.len();
        InterestBuilder::new(name).nonce(Nonce(serial as u32)).encode(&mut self.bytes);
        self.close(start, self.bytes.len() - start - size_of::<Nonce>());
    }

    /// Says at which member of a pool the request that was just added enters.
    pub(crate) fn set_member(&mut self, member: u16) {
        self.members.resize(self.places.len(), member);
    }

    #[inline(always)]
    pub(crate) fn member(&self, place: usize, members: usize) -> usize {
        self.members.get(place).map_or_else(|| place % members, |&member| member.into())
    }

    fn close(&mut self, start: usize, nonce_at: usize) {
        let len = (self.bytes.len() - start) as u16;
        let start = u32::try_from(start).expect("a batch is smaller than 4 GiB");
        self.places.push(Place { start, len, nonce_at: nonce_at as u16 });
    }

    /// Adds a recorded frame, and says why the engine will drop it if it is damaged.
    ///
    /// It enters on its sender's face, and an Interest leaves on its recipient's. Answers that were
    /// sent to a group enter on the group's face, since that is the one that was asked.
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
        self.recorded.push(Recorded { at: captured.time, face, via: face_of(captured.to) });
        let start = self.bytes.len();
        self.bytes.extend_from_slice(frame);
        self.close(start, nonce_at);
        checked.err().map(DropReason::from)
    }

    /// Gives every Interest another nonce, and every Nack the one of its Interest.
    pub(crate) fn renew_nonces(&mut self) {
        for place in self.places.iter().filter(|place| place.nonce_at != 0) {
            let at = place.start as usize + usize::from(place.nonce_at);
            if let Some(nonce) = self.bytes[at..].first_chunk_mut() {
                *nonce = u32::from_be_bytes(*nonce).wrapping_add(0x9e37_79b9).to_be_bytes();
            }
        }
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.places.clear();
        self.recorded.clear();
        self.members.clear();
    }

    pub(crate) fn memory(&self) -> usize {
        self.bytes.len()
            + size_of_val(&*self.places)
            + size_of_val(&*self.recorded)
            + size_of_val(&*self.members)
    }

    /// The time of the last frame, if these are recorded ones.
    pub(crate) fn recorded_end(&self) -> Option<Duration> {
        self.recorded.last().map(|recorded| recorded.at)
    }

    #[inline(always)]
    pub(crate) fn packets(&self, range: std::ops::Range<usize>) -> impl Iterator<Item = &[u8]> {
        self.places[range]
            .iter()
            .map(|place| &self.bytes[place.start as usize..][..place.len.into()])
    }

    #[inline(always)]
    pub(crate) fn packet(&self, place: usize) -> &[u8] {
        let place = self.places[place];
        &self.bytes[place.start as usize..][..place.len.into()]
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
