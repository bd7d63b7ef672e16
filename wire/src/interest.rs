//! The Interest packet.

use sha2::{Digest, Sha256};

use crate::name::{DIGEST_LEN, take_name};
use crate::tlv::{self, Span};
use crate::{Data, Error, MAX_PACKET, Name, types};

/// The random number that distinguishes a looping Interest from a retransmission.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Nonce(pub u32);

/// A checked Interest.
#[derive(Clone, Copy, Debug)]
pub struct Interest<'a> {
    wire: &'a [u8],
    name: Span,
    hint: Span,
    nonce: Nonce,
    lifetime_ms: u32,
    /// Where the hop limit's byte is; 0 if there is none.
    pub(crate) hop_limit_at: u16,
    /// The elements present, as the bits below.
    seen: u8,
    has_digest: bool,
}

// One bit for each element, rising in the order in which they must appear.
const CAN_BE_PREFIX: u8 = 1;
const MUST_BE_FRESH: u8 = 2;
const FORWARDING_HINT: u8 = 4;
const NONCE: u8 = 8;
const LIFETIME: u8 = 16;
const HOP_LIMIT: u8 = 32;
const PARAMETERS: u8 = 64;

/// The bit of an element that may follow an Interest's name, or 0.
pub(crate) const fn order_bit(typ: u32) -> u8 {
    match typ {
        types::CAN_BE_PREFIX => CAN_BE_PREFIX,
        types::MUST_BE_FRESH => MUST_BE_FRESH,
        types::FORWARDING_HINT => FORWARDING_HINT,
        types::NONCE => NONCE,
        types::INTEREST_LIFETIME => LIFETIME,
        types::HOP_LIMIT => HOP_LIMIT,
        types::APPLICATION_PARAMETERS => PARAMETERS,
        _ => 0,
    }
}

impl<'a> Interest<'a> {
    /// The lifetime of an Interest that states none.
    pub const DEFAULT_LIFETIME_MS: u32 = 4000;

    /// Checks that `wire` is exactly one Interest, parameters digest included.
    #[inline(always)]
    pub fn parse(wire: &'a [u8]) -> Result<Self, Error> {
        Self::parse_usual(wire).map_or_else(|| Self::parse_general(wire), Ok)
    }

    /// The fast path, for the layout that nearly all Interests have. It takes a third of the
    /// instructions of the general parser. `None` does not mean that the packet is invalid.
    #[inline(always)]
    pub(crate) fn parse_usual(wire: &'a [u8]) -> Option<Self> {
        let [5, len @ 0..253, 7, name_len @ 1..=255, ref rest @ ..] = *wire else { return None };
        let (name, mut rest) = rest.split_at_checked(name_len.into())?;
        if usize::from(len) + 2 != wire.len() || !Name::is_usual(name) {
            return None;
        }
        let (mut seen, mut lifetime_ms, mut hop_limit_at) = (NONCE, Self::DEFAULT_LIFETIME_MS, 0);
        if *rest.first()? != types::NONCE as u8 {
            if let [33, 0, ref after @ ..] = *rest {
                (rest, seen) = (after, seen | CAN_BE_PREFIX);
            }
            if let [18, 0, ref after @ ..] = *rest {
                (rest, seen) = (after, seen | MUST_BE_FRESH);
            }
        }
        let [10, 4, a, b, c, d, ref rest @ ..] = *rest else { return None };
        if let mut rest @ [_, ..] = rest {
            if let Some(lifetime) = tlv::take_if(&mut rest, types::INTEREST_LIFETIME) {
                (lifetime_ms, seen) = (tlv::uint(lifetime).ok()?.try_into().ok()?, seen | LIFETIME);
            }
            match rest {
                [] => {}
                [34, 1, _] => (hop_limit_at, seen) = (u16::from(len) + 1, seen | HOP_LIMIT),
                _ => return None,
            }
        }
        let (name, hint) = (Span { start: 4, len: name_len.into() }, Span::default());
        let nonce = Nonce(u32::from_be_bytes([a, b, c, d]));
        Some(Self { wire, name, hint, nonce, lifetime_ms, hop_limit_at, seen, has_digest: false })
    }

    #[inline(never)]
    pub(crate) fn parse_general(wire: &'a [u8]) -> Result<Self, Error> {
        if wire.len() > MAX_PACKET {
            return Err(Error::TooLarge);
        }
        let mut rest = tlv::whole(wire, types::INTEREST)?;
        let name = take_name(&mut rest)?;
        let mut this = Self {
            wire,
            name: Span::of(name, wire),
            hint: Span::default(),
            nonce: Nonce(0),
            lifetime_ms: Self::DEFAULT_LIFETIME_MS,
            hop_limit_at: 0,
            seen: 0,
            has_digest: false,
        };
        let mut signed: &[u8] = &[];
        while !rest.is_empty() {
            let from_here = rest;
            let tlv::Element { typ, value } = tlv::take(&mut rest)?;
            let bit = order_bit(typ);
            if this.seen >= bit {
                this.check_ignorable(typ)?;
                continue;
            }
            this.seen |= bit;
            match (bit, value) {
                (LIFETIME, _) => this.lifetime_ms = tlv::uint(value)?.min(u32::MAX.into()) as u32,
                (CAN_BE_PREFIX | MUST_BE_FRESH, []) => {}
                (NONCE, &[a, b, c, d]) => this.nonce = Nonce(u32::from_be_bytes([a, b, c, d])),
                (HOP_LIMIT, [_]) => this.hop_limit_at = Span::of(value, wire).start,
                (FORWARDING_HINT, _) => this.hint = Span::of(Hints::check(value)?, wire),
                (PARAMETERS, _) => signed = from_here,
                _ => return Err(Error::InvalidValue),
            }
        }
        if name.is_empty() {
            return Err(Error::InvalidName);
        }
        let digests = Name::check(name)?;
        this.has_digest = digests.ends_in_implicit;
        if digests.has_parameters || !signed.is_empty() {
            check_parameters(Name(name), signed)?;
        }
        Ok(this)
    }

    /// An element that is unknown, repeated or out of order is skipped unless it is critical.
    #[inline(always)]
    fn check_ignorable(&self, typ: u32) -> Result<(), Error> {
        match typ {
            types::SELECTORS if self.seen == 0 => Err(Error::FormatV02),
            _ if tlv::is_critical(typ) => Err(Error::CriticalElement),
            _ => Ok(()),
        }
    }

    /// The whole packet.
    #[inline]
    pub fn as_bytes(&self) -> &'a [u8] {
        self.wire
    }

    /// The name, with its implicit digest if it has one.
    #[inline]
    pub fn name(&self) -> Name<'a> {
        Name(self.name.within(self.wire))
    }

    /// The name without a final implicit digest: what the name of matching Data is or starts with.
    #[inline]
    pub fn base_name(&self) -> Name<'a> {
        let len = self.name.len - if self.has_digest { 2 + DIGEST_LEN as u16 } else { 0 };
        Name(Span { len, ..self.name }.within(self.wire))
    }

    /// The digest of the one Data packet that is asked for, if the name ends in one.
    #[inline]
    pub fn implicit_digest(&self) -> Option<&'a [u8; 32]> {
        if self.has_digest { self.name().0.last_chunk() } else { None }
    }

    /// Whether Data with a longer name answers it.
    #[inline]
    pub fn can_be_prefix(&self) -> bool {
        self.seen & CAN_BE_PREFIX != 0
    }

    /// Whether a cache may answer only with fresh Data.
    #[inline]
    pub fn must_be_fresh(&self) -> bool {
        self.seen & MUST_BE_FRESH != 0
    }

    /// The names of the forwarding hint.
    #[inline]
    pub fn hints(&self) -> Hints<'a> {
        Hints(if self.hint.len == 0 { &[] } else { self.hint.within(self.wire) })
    }

    /// The nonce. An application may leave it to its forwarder.
    #[inline]
    pub fn nonce(&self) -> Option<Nonce> {
        (self.seen & NONCE != 0).then_some(self.nonce)
    }

    /// The lifetime in milliseconds; anything past 49 days reads as `u32::MAX`.
    #[inline]
    pub fn lifetime_ms(&self) -> u32 {
        self.lifetime_ms
    }

    /// How many more hops it may take.
    #[inline]
    pub fn hop_limit(&self) -> Option<u8> {
        (self.hop_limit_at != 0).then(|| self.wire[usize::from(self.hop_limit_at)])
    }

    /// The value of ApplicationParameters.
    pub fn parameters(&self) -> Option<&'a [u8]> {
        tlv::find(tlv::whole(self.wire, types::INTEREST).ok()?, types::APPLICATION_PARAMETERS)
    }

    /// Whether `data` answers this Interest by name. It does not check freshness.
    pub fn matches(&self, data: &Data<'_>) -> bool {
        match self.implicit_digest() {
            Some(digest) => data.name() == self.base_name() && data.implicit_digest() == *digest,
            None if self.can_be_prefix() => data.name().starts_with(self.name()),
            None => data.name() == self.name(),
        }
    }
}

/// `signed` is ApplicationParameters and all that follows it.
#[cold]
fn check_parameters(name: Name<'_>, signed: &[u8]) -> Result<(), Error> {
    let mut digests = name.components().filter(|c| c.typ() == types::PARAMETERS_DIGEST);
    match (digests.next(), digests.next()) {
        (Some(digest), None)
            if !signed.is_empty() && *digest.value() == *Sha256::digest(signed) =>
        {
            Ok(())
        }
        _ => Err(Error::ParametersDigest),
    }
}

/// The names of a forwarding hint, most preferred first.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hints<'a>(&'a [u8]);

impl<'a> Hints<'a> {
    #[cold]
    fn check(value: &[u8]) -> Result<&[u8], Error> {
        for element in tlv::elements(value) {
            if let Some(name) = Self::name_in(element?)? {
                Name::check(name)?;
            }
        }
        Ok(value)
    }

    fn name_in(element: tlv::Element<'_>) -> Result<Option<&[u8]>, Error> {
        match element.typ {
            types::NAME => Ok(Some(element.value)),
            types::DELEGATION => {
                tlv::find(element.value, types::NAME).map(Some).ok_or(Error::MissingElement)
            }
            typ if tlv::is_critical(typ) => Err(Error::CriticalElement),
            _ => Ok(None),
        }
    }

    /// The value of the ForwardingHint element; empty if there is none.
    #[inline]
    pub fn as_bytes(&self) -> &'a [u8] {
        self.0
    }
}

impl<'a> Iterator for Hints<'a> {
    type Item = Name<'a>;

    #[inline]
    fn next(&mut self) -> Option<Name<'a>> {
        while !self.0.is_empty() {
            if let Some(name) = Self::name_in(tlv::take(&mut self.0).ok()?).ok()? {
                return Some(Name(name));
            }
        }
        None
    }
}
