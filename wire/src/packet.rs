//! What every frame has in common: its length, its kind and its name.

use crate::name::{DIGEST_LEN, take_name};
use crate::{
    Data, Error, Interest, LinkFrame, LinkHeader, MAX_FRAME, NackReason, Name, tlv, types,
};

/// The three kinds of network packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// A request.
    Interest,
    /// An answer.
    Data,
    /// A refused request, on its way back.
    Nack,
}

impl Kind {
    /// What `packet` claims to be, before any check of its contents.
    #[inline]
    pub fn of(header: &LinkHeader<'_>, packet: &[u8]) -> Option<Self> {
        match (u32::from(*packet.first()?), header.nack) {
            (types::INTEREST, None) => Some(Self::Interest),
            (types::INTEREST, Some(_)) => Some(Self::Nack),
            (types::DATA, _) => Some(Self::Data),
            _ => None,
        }
    }
}

/// A checked network packet of any kind.
#[derive(Clone, Copy, Debug)]
pub enum Packet<'a> {
    /// A request.
    Interest(Interest<'a>),
    /// An answer.
    Data(Data<'a>),
    /// A refused request, and why.
    Nack(Interest<'a>, NackReason),
}

impl<'a> Packet<'a> {
    /// Checks a frame that holds one whole packet, with or without a link header.
    pub fn parse(frame: &'a [u8]) -> Result<(LinkHeader<'a>, Self), Error> {
        match LinkFrame::parse(frame)? {
            LinkFrame::Packet(header, packet) => Ok((header, Self::parse_under(&header, packet)?)),
            LinkFrame::Fragment(_) => Err(Error::InvalidFragment),
            LinkFrame::Idle => Err(Error::MissingElement),
        }
    }

    /// The fast path, for an Interest or Data packet with the usual layout and no link header.
    /// `None` does not mean that the frame is invalid: give it to [`parse`](Self::parse).
    #[doc(hidden)]
    #[inline(always)]
    pub fn parse_usual(frame: &'a [u8]) -> Option<Self> {
        if frame.first() == Some(&(types::INTEREST as u8)) {
            Interest::parse_usual(frame).map(Self::Interest)
        } else {
            Data::parse_usual(frame).map(Self::Data)
        }
    }

    /// Checks a packet, and that its link header has no field meant for another kind.
    #[inline(always)]
    pub fn parse_under(header: &LinkHeader<'_>, packet: &'a [u8]) -> Result<Self, Error> {
        if packet.first() == Some(&(types::DATA as u8)) {
            if header.nack.is_some() || header.next_hop_face.is_some() {
                return Err(Error::CriticalElement);
            }
            return Data::parse(packet).map(Self::Data);
        }
        let interest = Interest::parse(packet)?;
        match header.nack {
            _ if header.no_cache => Err(Error::CriticalElement),
            None => Ok(Self::Interest(interest)),
            Some(_) if header.next_hop_face.is_some() => Err(Error::CriticalElement),
            Some(reason) => Ok(Self::Nack(interest, reason)),
        }
    }

    /// The packet's name; for an Interest or Nack, without a final implicit digest.
    #[inline(always)]
    pub fn base_name(&self) -> Name<'a> {
        match self {
            Self::Interest(interest) | Self::Nack(interest, _) => interest.base_name(),
            Self::Data(data) => data.name(),
        }
    }
}

/// The length of the frame that `bytes` starts with, or `None` until its type and length are there.
///
/// This cuts a stream into frames and takes the padding off an Ethernet payload. An error means
/// that what follows is no NDN frame, so a stream has lost its framing.
#[inline]
pub fn frame_len(bytes: &[u8]) -> Result<Option<usize>, Error> {
    let Some((&typ, mut rest)) = bytes.split_first() else { return Ok(None) };
    if !matches!(typ.into(), types::INTEREST | types::DATA | types::LP_PACKET) {
        return Err(Error::WrongType);
    }
    let Some(len) = tlv::take_var(&mut rest) else { return Ok(None) };
    let total = len.saturating_add((bytes.len() - rest.len()) as u64);
    if total > MAX_FRAME as u64 { Err(Error::TooLarge) } else { Ok(Some(total as usize)) }
}

/// The bytes of [`Packet::base_name`], found without checking the rest of the frame. That is enough
/// to choose the worker that will check it. `None` for fragments, and for many but not all invalid
/// frames.
#[inline(always)]
pub fn peek_name(mut frame: &[u8]) -> Option<&[u8]> {
    let mut outer = tlv::take(&mut frame).ok()?;
    if outer.typ == types::LP_PACKET {
        outer = packet_in_link_frame(outer.value)?;
    }
    let name = take_name(&mut outer.value).ok()?;
    if let Some((base, [1, 32, ..])) = name.split_last_chunk::<{ 2 + DIGEST_LEN }>()
        && outer.typ == types::INTEREST
        && Name::check(name).ok()?.ends_in_implicit
    {
        return Some(base);
    }
    Some(name)
}

#[inline]
fn packet_in_link_frame(mut fields: &[u8]) -> Option<tlv::Element<'_>> {
    loop {
        let mut field = tlv::take(&mut fields).ok()?;
        match field.typ {
            types::FRAGMENT => return tlv::take(&mut field.value).ok(),
            types::FRAG_COUNT if tlv::uint(field.value) != Ok(1) => return None,
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{DataBuilder, InterestBuilder, NameBuf, Nonce};

    #[test]
    fn the_fast_path_accepts_only_what_the_general_parser_accepts_and_reads_it_alike() {
        let name: NameBuf = "/a/bc/seg=3".parse().unwrap();
        let (interest, data) = (
            InterestBuilder::new(name.as_name()).nonce(Nonce(9)),
            DataBuilder::new(name.as_name()),
        );
        let full = interest.can_be_prefix(true).must_be_fresh(true).lifetime_ms(900).hop_limit(3);
        let long = data.freshness_ms(70_000).content(&[0; 260]);
        for packet in
            [interest.to_vec(), full.to_vec(), data.freshness_ms(900).to_vec(), long.to_vec()]
        {
            assert!(Packet::parse_usual(&packet).is_some());
            for (at, byte) in (0..packet.len()).flat_map(|at| (0..=255).map(move |byte| (at, byte)))
            {
                let mut changed = packet.clone();
                changed[at] = byte;
                let (quick, general) = match Packet::parse_usual(&changed) {
                    Some(quick @ Packet::Data(_)) => {
                        (quick, Data::parse_general(&changed).map(Packet::Data))
                    }
                    Some(quick) => (quick, Interest::parse_general(&changed).map(Packet::Interest)),
                    None => continue,
                };
                assert_eq!(format!("{quick:?}"), format!("{:?}", general.unwrap()));
            }
        }
    }
}
