//! The messages between workers, and their encoding in a ring.

use bytemuck::{Pod, Zeroable, bytes_of, pod_read_unaligned};
use poolcache_tables::{FaceId, Instant, Stamp};
use poolcache_wire::{LinkHeader, NackReason};

use crate::Frame;
use crate::tier::RelayHeader;

/// A prefix search remembers this many served faces. Any further face might get the Data twice.
const MAX_SERVED: usize = 4096;

/// The progress of Data through the prefixes of its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PrefixSearch {
    /// The number of components of the longest prefix visited.
    pub visited: u16,
    /// The Data has satisfied some PIT entry.
    pub solicited: bool,
    /// The Data has been cached already.
    pub stored: bool,
    /// The stamp to cache the Data with, back at the worker that owns its full name.
    pub keep: Option<Stamp>,
}

#[derive(Clone, Copy)]
pub(crate) enum WorkerMessage<'a> {
    /// A frame of a name that the receiver owns.
    Frame(Frame<'a>),
    /// A packet for a face that only the receiver can send on.
    Send { face: FaceId, header: LinkHeader<'a>, packet: &'a [u8], from: FaceId },
    /// An encoded message of a lookup, in two parts. When it is read, the first is empty.
    Tier(RelayHeader, [&'a [u8]; 2]),
    /// The components of a name whose cached packet is to be erased.
    Erase(&'a [u8]),
    /// Data on its way between the shards of its prefixes, and the faces that have had it.
    PrefixSearch(Frame<'a>, PrefixSearch, ServedFaces<'a>),
}

/// The faces that have had the Data, as the sender lists them or as they lie in a ring.
#[derive(Clone, Copy)]
pub(crate) enum ServedFaces<'a> {
    Listed(&'a [FaceId]),
    Encoded(&'a [u8]),
}

impl ServedFaces<'_> {
    pub fn iter(&self) -> impl Iterator<Item = FaceId> {
        let (listed, encoded) = match *self {
            Self::Listed(faces) => (faces, &[][..]),
            Self::Encoded(bytes) => (&[][..], bytes.as_chunks::<4>().0),
        };
        let encoded =
            encoded.iter().filter_map(|&bits| FaceId::from_bits(u32::from_ne_bytes(bits)));
        listed.iter().copied().chain(encoded).take(MAX_SERVED)
    }
}

/// A record is this, then `extra` bytes that depend on the kind, then the frame or packet.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct RecordHeader {
    at: Instant,
    face: u32,
    /// The frame's next hop, or where a packet to send came from.
    other_face: u32,
    extra: u32,
    kind: u8,
    /// This field and those below are the link header of a packet to send.
    token_len: u8,
    nack: u8,
    congestion_mark: u8,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct SearchFields {
    stored_at: Instant,
    fresh_until: Instant,
    tag: u64,
    visited: u16,
    solicited: u16,
    stored: u16,
    keep: u16,
}

const FRAME: u8 = 0;
const SEND: u8 = 1;
const TIER: u8 = 2;
const ERASE: u8 = 3;
const SEARCH: u8 = 4;

const NACKS: [Option<NackReason>; 5] = [
    None,
    Some(NackReason::Congestion),
    Some(NackReason::Duplicate),
    Some(NackReason::NoRoute),
    Some(NackReason::Unspecified),
];

#[inline(always)]
fn put(out: &mut &mut [u8], bytes: &[u8]) {
    let (head, rest) = std::mem::take(out).split_at_mut(bytes.len());
    head.copy_from_slice(bytes);
    *out = rest;
}

impl<'a> WorkerMessage<'a> {
    #[inline(always)]
    fn extra_len(&self) -> usize {
        match self {
            Self::Send { header, .. } => header.pit_token.len() + header.scheme_state.len(),
            Self::Tier(_, [head, _]) => size_of::<RelayHeader>() + head.len(),
            Self::PrefixSearch(_, _, served) => {
                size_of::<SearchFields>() + 4 * served.iter().count()
            }
            Self::Frame(_) | Self::Erase(_) => 0,
        }
    }

    #[inline(always)]
    fn body(&self) -> &'a [u8] {
        match self {
            Self::Send { packet: body, .. } | Self::Tier(_, [_, body]) | Self::Erase(body) => body,
            Self::Frame(frame) | Self::PrefixSearch(frame, ..) => frame.bytes,
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        size_of::<RecordHeader>() + self.extra_len() + self.body().len()
    }

    /// Fills `out`, which is [`len`](Self::len) bytes long.
    #[inline(always)]
    pub fn encode(&self, mut out: &mut [u8]) {
        let face = FaceId::SCHEME.to_bits();
        let blank = RecordHeader { extra: self.extra_len() as u32, face, ..RecordHeader::zeroed() };
        let head = |kind, frame: &Frame<'_>| {
            let (face, other_face) = (frame.face.to_bits(), frame.via.map_or(0, FaceId::to_bits));
            RecordHeader { kind, at: frame.at, face, other_face, ..blank }
        };
        match self {
            Self::Frame(frame) => put(&mut out, bytes_of(&head(FRAME, frame))),
            Self::Send { face, header, from, .. } => {
                let head = RecordHeader {
                    kind: SEND,
                    face: face.to_bits(),
                    other_face: from.to_bits(),
                    token_len: header.pit_token.len() as u8,
                    nack: NACKS.iter().position(|&nack| nack == header.nack).unwrap_or(0) as u8,
                    congestion_mark: header.congestion_mark.into(),
                    ..blank
                };
                put(&mut out, bytes_of(&head));
                if head.extra > 0 {
                    put(&mut out, header.pit_token);
                    put(&mut out, header.scheme_state);
                }
            }
            Self::Tier(relay, [first, _]) => {
                put(
                    &mut out,
                    bytes_of(&RecordHeader {
                        kind: TIER,
                        extra: size_of::<RelayHeader>() as u32,
                        ..blank
                    }),
                );
                put(&mut out, bytes_of(relay));
                put(&mut out, first);
            }
            Self::Erase(_) => put(&mut out, bytes_of(&RecordHeader { kind: ERASE, ..blank })),
            Self::PrefixSearch(frame, search, served) => {
                let Stamp { stored_at, fresh_until, tag } = search.keep.unwrap_or_default();
                let [solicited, stored, keep] =
                    [search.solicited, search.stored, search.keep.is_some()].map(u16::from);
                let visited = search.visited;
                let fields =
                    SearchFields { stored_at, fresh_until, tag, visited, solicited, stored, keep };
                put(&mut out, bytes_of(&head(SEARCH, frame)));
                put(&mut out, bytes_of(&fields));
                served.iter().for_each(|face| put(&mut out, &face.to_bits().to_ne_bytes()));
            }
        }
        out.copy_from_slice(self.body());
    }

    /// Reads what [`encode`](Self::encode) wrote.
    #[inline(always)]
    pub fn decode(record: &'a [u8]) -> Self {
        let (head, rest) = record.split_at(size_of::<RecordHeader>());
        let head: RecordHeader = pod_read_unaligned(head);
        let (extra, bytes) = rest.split_at(head.extra as usize);
        let face = FaceId::from_bits(head.face).expect("a message has a face");
        let frame = Frame { bytes, at: head.at, face, via: FaceId::from_bits(head.other_face) };
        match head.kind {
            FRAME => Self::Frame(frame),
            SEND => {
                let (pit_token, scheme_state) = extra.split_at(head.token_len.into());
                let (nack, congestion_mark) =
                    (NACKS[usize::from(head.nack)], head.congestion_mark != 0);
                let header = LinkHeader {
                    pit_token,
                    scheme_state,
                    nack,
                    congestion_mark,
                    ..LinkHeader::default()
                };
                Self::Send { face, header, packet: bytes, from: frame.via.unwrap_or(face) }
            }
            TIER => Self::Tier(pod_read_unaligned(extra), [&[], bytes]),
            ERASE => Self::Erase(bytes),
            _ => {
                let (fields, served) = extra.split_at(size_of::<SearchFields>());
                let SearchFields { stored_at, fresh_until, tag, visited, solicited, stored, keep } =
                    pod_read_unaligned(fields);
                let keep = (keep != 0).then_some(Stamp { stored_at, fresh_until, tag });
                let search =
                    PrefixSearch { visited, solicited: solicited != 0, stored: stored != 0, keep };
                Self::PrefixSearch(frame, search, ServedFaces::Encoded(served))
            }
        }
    }
}
