//! The Data packet.

use sha2::{Digest, Sha256};

use crate::name::take_name;
use crate::tlv::{self, Span};
use crate::{Component, Error, MAX_PACKET, Name, types};

/// A checked Data packet. Its two signature elements are present, but a forwarder does not look
/// inside them.
#[derive(Clone, Copy, Debug)]
pub struct Data<'a> {
    wire: &'a [u8],
    name: Span,
    freshness_ms: u64,
}

impl<'a> Data<'a> {
    /// Checks that `wire` is exactly one Data packet.
    #[inline(always)]
    pub fn parse(wire: &'a [u8]) -> Result<Self, Error> {
        Self::parse_usual(wire).map_or_else(|| Self::parse_general(wire), Ok)
    }

    /// The fast path, for Data that has only the standard elements. `None` does not mean that the
    /// packet is invalid.
    #[inline(always)]
    pub(crate) fn parse_usual(wire: &'a [u8]) -> Option<Self> {
        let mut after = wire;
        let mut rest = tlv::take_if(&mut after, types::DATA)?;
        let name = tlv::take_if(&mut rest, types::NAME).filter(|name| Name::is_usual(name))?;
        let freshness_ms = match tlv::take_if(&mut rest, types::META_INFO) {
            None | Some([]) => 0,
            Some(&[25, 2, high, low]) => u16::from_be_bytes([high, low]).into(),
            Some(meta_info) => freshness_in(meta_info).ok()?,
        };
        tlv::take_if(&mut rest, types::CONTENT);
        tlv::take_if(&mut rest, types::SIGNATURE_INFO)?;
        tlv::take_if(&mut rest, types::SIGNATURE_VALUE)?;
        let is_whole = rest.is_empty() && after.is_empty() && wire.len() <= MAX_PACKET;
        is_whole.then(|| Self { wire, name: Span::of(name, wire), freshness_ms })
    }

    #[inline(never)]
    pub(crate) fn parse_general(wire: &'a [u8]) -> Result<Self, Error> {
        // One bit for each element, rising in the order in which they must appear.
        const SIGNED: u32 = 1 << (types::SIGNATURE_INFO - types::META_INFO)
            | 1 << (types::SIGNATURE_VALUE - types::META_INFO);

        if wire.len() > MAX_PACKET {
            return Err(Error::TooLarge);
        }
        let mut rest = tlv::whole(wire, types::DATA)?;
        let name = take_name(&mut rest)?;
        Name::check(name)?;
        let mut freshness_ms = 0;
        let mut seen = 0;
        while !rest.is_empty() {
            let tlv::Element { typ, value } = tlv::take(&mut rest)?;
            let order = typ.wrapping_sub(types::META_INFO);
            if order < 4 && seen < 1 << order {
                seen |= 1 << order;
                if typ == types::META_INFO {
                    freshness_ms = freshness_in(value)?;
                }
            } else if tlv::is_critical(typ) {
                return Err(Error::CriticalElement);
            }
        }
        if seen & SIGNED != SIGNED {
            return Err(Error::MissingElement);
        }
        Ok(Self { wire, name: Span::of(name, wire), freshness_ms })
    }

    /// The whole packet.
    #[inline]
    pub fn as_bytes(&self) -> &'a [u8] {
        self.wire
    }

    /// The name, without the implicit digest.
    #[inline]
    pub fn name(&self) -> Name<'a> {
        Name(self.name.within(self.wire))
    }

    /// For how many milliseconds after its arrival a cache counts it as fresh; 0 if not stated.
    #[inline]
    pub fn freshness_ms(&self) -> u64 {
        self.freshness_ms
    }

    /// The payload.
    pub fn content(&self) -> &'a [u8] {
        self.element(types::CONTENT).unwrap_or_default()
    }

    /// The ContentType; 0 is a plain payload.
    pub fn content_type(&self) -> u64 {
        self.meta(types::CONTENT_TYPE).and_then(|value| tlv::uint(value).ok()).unwrap_or(0)
    }

    /// The last name component of the last segment of the object that this is part of.
    pub fn final_block(&self) -> Option<Component<'a>> {
        Name::parse(self.meta(types::FINAL_BLOCK_ID)?).ok()?.get(0)
    }

    /// The SHA-256 digest of the whole packet, computed on each call.
    pub fn implicit_digest(&self) -> [u8; 32] {
        Sha256::digest(self.wire).into()
    }

    fn element(&self, typ: u32) -> Option<&'a [u8]> {
        tlv::find(tlv::whole(self.wire, types::DATA).ok()?, typ)
    }

    /// A standard element of the MetaInfo. Elements from the first one out of order onwards belong
    /// to the application, and are not searched.
    fn meta(&self, typ: u32) -> Option<&'a [u8]> {
        let mut next = types::CONTENT_TYPE;
        let mut standard =
            tlv::elements(self.element(types::META_INFO)?).flatten().take_while(|e| {
                (std::mem::replace(&mut next, e.typ.saturating_add(1))..=typ).contains(&e.typ)
            });
        standard.find(|element| element.typ == typ).map(|element| element.value)
    }
}

/// Checks a MetaInfo and finds its FreshnessPeriod. Applications append elements of their own
/// here, which NFD carries whatever their type, so the rule for critical elements does not apply.
#[inline(never)]
fn freshness_in(mut meta_info: &[u8]) -> Result<u64, Error> {
    let mut freshness_ms = 0;
    let mut previous = types::CONTENT_TYPE - 1;
    while !meta_info.is_empty() {
        let tlv::Element { typ, value } = tlv::take(&mut meta_info)?;
        if previous < typ && typ <= types::FRESHNESS_PERIOD {
            let number = tlv::uint(value)?;
            if typ == types::FRESHNESS_PERIOD {
                freshness_ms = number;
            }
            previous = typ;
        } else {
            previous = u32::MAX;
        }
    }
    Ok(freshness_ms)
}
