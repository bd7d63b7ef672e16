//! NDNLPv2: the header that a packet has for one hop.

use crate::{Error, MAX_FRAME, tlv, types};

/// Why an Interest was refused. Reasons sort from the least severe to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum NackReason {
    /// The path upstream is congested.
    Congestion,
    /// The same name and nonce came before.
    Duplicate,
    /// There is no route.
    NoRoute,
    /// No reason was given, or one that the protocol does not define.
    Unspecified,
}

impl NackReason {
    const CODES: [(Self, u64); 3] =
        [(Self::Congestion, 50), (Self::Duplicate, 100), (Self::NoRoute, 150)];

    fn parse(nack: &[u8]) -> Result<Self, Error> {
        let code = tlv::find(nack, types::NACK_REASON).map(tlv::uint).transpose()?;
        Ok(Self::CODES.iter().find(|c| Some(c.1) == code).map_or(Self::Unspecified, |c| c.0))
    }

    fn encode(self, out: &mut Vec<u8>) {
        tlv::put_nested(out, types::NACK, |out| {
            if let Some(&(_, code)) = Self::CODES.iter().find(|c| c.0 == self) {
                tlv::put_uint(out, types::NACK_REASON, code);
            }
        });
    }
}

/// The link fields that concern a whole packet. The default has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkHeader<'a> {
    /// Up to 32 bytes that the answer to an Interest must repeat; empty if there are none.
    pub pit_token: &'a [u8],
    /// Up to 64 bytes of a caching scheme's per-hop state; empty if there are none.
    pub scheme_state: &'a [u8],
    /// Tells a local application on which face the packet arrived.
    pub incoming_face: Option<u32>,
    /// A local application's choice of the face to forward an Interest on.
    pub next_hop_face: Option<u32>,
    /// Makes an Interest a Nack.
    pub nack: Option<NackReason>,
    /// The producer asks that this Data not be cached.
    pub no_cache: bool,
    /// A queue on the path was congested.
    pub congestion_mark: bool,
}

impl<'a> LinkHeader<'a> {
    /// The longest PIT token.
    pub const MAX_PIT_TOKEN: usize = 32;
    /// The longest scheme state.
    pub const MAX_SCHEME_STATE: usize = 64;

    /// Whether there is no field, so that the packet can travel bare.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.pit_token.is_empty()
            && self.scheme_state.is_empty()
            && self.incoming_face.is_none()
            && self.next_hop_face.is_none()
            && self.nack.is_none()
            && !self.no_cache
            && !self.congestion_mark
    }

    /// Appends the frame that carries `packet` under this header: the bare packet if it is empty.
    #[inline]
    pub fn encode(&self, packet: &[u8], out: &mut Vec<u8>) {
        self.encode_head(packet.len(), out);
        out.extend_from_slice(packet);
    }

    /// Appends all that [`encode`](Self::encode) puts before a packet of `packet_len` bytes.
    #[inline]
    pub fn encode_head(&self, packet_len: usize, out: &mut Vec<u8>) {
        if !self.is_empty() {
            self.encode_lp_head(packet_len, out);
        }
    }

    fn encode_lp_head(&self, packet_len: usize, out: &mut Vec<u8>) {
        let len = self.fields_len() + tlv::element_len(types::FRAGMENT, packet_len);
        tlv::put_head(out, types::LP_PACKET, len);
        self.encode_fields(out);
        tlv::put_head(out, types::FRAGMENT, packet_len);
    }

    /// The length of the frame that [`encode`](Self::encode) appends.
    #[inline]
    pub fn frame_len(&self, packet_len: usize) -> usize {
        if self.is_empty() {
            return packet_len;
        }
        let len = self.fields_len() + tlv::element_len(types::FRAGMENT, packet_len);
        tlv::element_len(types::LP_PACKET, len)
    }

    pub(crate) fn fields_len(&self) -> usize {
        let bytes = |typ, v: &[u8]| if v.is_empty() { 0 } else { tlv::element_len(typ, v.len()) };
        let face = |id: Option<u32>| id.map_or(0, |id| 4 + tlv::uint_len(id.into()));
        bytes(types::PIT_TOKEN, self.pit_token)
            + self.nack.map_or(0, |reason| if reason == NackReason::Unspecified { 4 } else { 9 })
            + face(self.incoming_face)
            + face(self.next_hop_face)
            + usize::from(self.no_cache) * 9
            + usize::from(self.congestion_mark) * 5
            + bytes(types::SCHEME_STATE, self.scheme_state)
    }

    /// Fields go in rising order of type: ndn-cxx refuses any other.
    pub(crate) fn encode_fields(&self, out: &mut Vec<u8>) {
        if !self.pit_token.is_empty() {
            tlv::put(out, types::PIT_TOKEN, self.pit_token);
        }
        if let Some(reason) = self.nack {
            reason.encode(out);
        }
        if let Some(face) = self.incoming_face {
            tlv::put_uint(out, types::INCOMING_FACE_ID, face.into());
        }
        if let Some(face) = self.next_hop_face {
            tlv::put_uint(out, types::NEXT_HOP_FACE_ID, face.into());
        }
        if self.no_cache {
            tlv::put_nested(out, types::CACHE_POLICY, |out| {
                tlv::put_uint(out, types::CACHE_POLICY_TYPE, NO_CACHE);
            });
        }
        if self.congestion_mark {
            tlv::put_uint(out, types::CONGESTION_MARK, 1);
        }
        if !self.scheme_state.is_empty() {
            tlv::put(out, types::SCHEME_STATE, self.scheme_state);
        }
    }

    #[inline]
    fn read_field(&mut self, typ: u32, value: &'a [u8]) -> Result<(), Error> {
        // A larger id saturates to `u32::MAX`, which no face has.
        let face = || tlv::uint(value).map(|id| Some(u32::try_from(id).unwrap_or(u32::MAX)));
        match typ {
            types::PIT_TOKEN if (1..=Self::MAX_PIT_TOKEN).contains(&value.len()) => {
                self.pit_token = value;
            }
            types::PIT_TOKEN => return Err(Error::InvalidValue),
            types::NACK => self.nack = Some(NackReason::parse(value)?),
            types::INCOMING_FACE_ID => self.incoming_face = face()?,
            types::NEXT_HOP_FACE_ID => self.next_hop_face = face()?,
            types::CACHE_POLICY => {
                match tlv::find(value, types::CACHE_POLICY_TYPE).map(tlv::uint) {
                    Some(Ok(NO_CACHE)) => self.no_cache = true,
                    _ => return Err(Error::InvalidValue),
                }
            }
            types::CONGESTION_MARK => self.congestion_mark = tlv::uint(value)? != 0,
            types::SCHEME_STATE if value.len() <= Self::MAX_SCHEME_STATE => {
                self.scheme_state = value;
            }
            800..=959 if typ.is_multiple_of(4) => {}
            _ => return Err(Error::CriticalElement),
        }
        Ok(())
    }
}

const NO_CACHE: u64 = 1;

/// One piece of a packet that was too large for its link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment<'a> {
    /// The fields of the whole packet; only the first fragment's count.
    pub(crate) header: LinkHeader<'a>,
    /// The sequence number of the packet's first fragment.
    pub(crate) first_sequence: u64,
    pub(crate) index: u16,
    pub(crate) count: u16,
    pub(crate) payload: &'a [u8],
}

/// What a link delivers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkFrame<'a> {
    /// A whole packet, not checked yet, and its header.
    Packet(LinkHeader<'a>, &'a [u8]),
    /// A piece of one, for a [`Reassembler`](crate::Reassembler).
    Fragment(Fragment<'a>),
    /// A header alone: a keep-alive or an acknowledgement.
    Idle,
}

impl<'a> LinkFrame<'a> {
    /// The most fragments of one packet, as in NFD.
    pub const MAX_FRAGMENTS: u16 = 400;

    /// Checks a frame's link header. A frame without one is a packet with an empty header.
    #[inline(always)]
    pub fn parse(frame: &'a [u8]) -> Result<Self, Error> {
        if Self::is_bare(frame) {
            Ok(Self::Packet(LinkHeader::default(), frame))
        } else {
            Self::parse_fields(frame)
        }
    }

    /// Whether `frame` has no link header.
    #[inline(always)]
    pub fn is_bare(frame: &[u8]) -> bool {
        frame.first() != Some(&(types::LP_PACKET as u8))
    }

    fn parse_fields(frame: &'a [u8]) -> Result<Self, Error> {
        if frame.len() > MAX_FRAME {
            return Err(Error::TooLarge);
        }
        let mut rest = tlv::whole(frame, types::LP_PACKET)?;
        let mut header = LinkHeader::default();
        let (mut sequence, mut index, mut count) = (None, 0, 1);
        let mut previous = 0;
        let payload = loop {
            if rest.is_empty() {
                return Ok(Self::Idle);
            }
            let tlv::Element { typ, value } = tlv::take(&mut rest)?;
            match typ {
                types::FRAGMENT if rest.is_empty() => break value,
                _ if typ <= previous && (typ, previous) != (types::ACK, types::ACK) => {
                    return Err(Error::CriticalElement);
                }
                types::SEQUENCE => sequence = Some(tlv::uint(value)?),
                types::FRAG_INDEX => index = tlv::uint(value)?,
                types::FRAG_COUNT => count = tlv::uint(value)?,
                _ => header.read_field(typ, value)?,
            }
            previous = typ;
        };
        if index >= count || count > Self::MAX_FRAGMENTS.into() {
            return Err(Error::InvalidFragment);
        }
        if count == 1 {
            return Ok(Self::Packet(header, payload));
        }
        let first_sequence = sequence.ok_or(Error::InvalidFragment)?.wrapping_sub(index);
        let (index, count) = (index as u16, count as u16);
        Ok(Self::Fragment(Fragment { header, first_sequence, index, count, payload }))
    }
}
