//! What is said to look a name up elsewhere, and its encoding. Members exchange all of these, and
//! the workers of one node use the same ones between their shards.
//!
//! A message is a byte of kind and flags, the length of the rest in two bytes, the fixed fields of
//! its kind, and then a name or a Data packet. Numbers are little-endian.

use std::time::Duration;

use arrayvec::ArrayVec;
use poolcache_tables::Selector;
use poolcache_wire::{Data, Interest, MAX_PACKET, Name, Nonce, types};

const LOOKUP: u8 = 1;
const HIT: u8 = 2;
const MISS: u8 = 3;
const HELD: u8 = 4;
const STORE: u8 = 5;
const RELEASE: u8 = 6;
const KIND_BITS: u8 = 0x0f;

const HEAD: usize = 3;
const MAX_FIELDS: usize = 12;

/// What an Interest asks for beside its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Flags(u8);

impl Flags {
    const CAN_BE_PREFIX: u8 = 0x10;
    const MUST_BE_FRESH: u8 = 0x20;
    const HAS_DIGEST: u8 = 0x40;

    #[inline]
    pub fn of(selector: Selector) -> Self {
        Self(
            (u8::from(selector.can_be_prefix) * Self::CAN_BE_PREFIX)
                | (u8::from(selector.must_be_fresh) * Self::MUST_BE_FRESH)
                | (u8::from(selector.has_digest) * Self::HAS_DIGEST),
        )
    }

    #[inline]
    pub fn can_be_prefix(self) -> bool {
        self.0 & Self::CAN_BE_PREFIX != 0
    }

    #[inline]
    pub fn must_be_fresh(self) -> bool {
        self.0 & Self::MUST_BE_FRESH != 0
    }

    #[inline]
    pub fn bits(self) -> u8 {
        self.0
    }
}

/// Names a lookup at the node that waits for it. Only that node reads its parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ticket(pub u32);

/// Asks for cached Data.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lookup<'a> {
    pub ticket: Ticket,
    pub flags: Flags,
    /// The Interest's name, with its implicit digest if the flags say so.
    pub name: Name<'a>,
    /// Tells an Interest that has reached a second member on its way upstream from another one.
    pub nonce: Nonce,
    /// For how long others should wait if this one misses and is fetched.
    pub lease_ms: u8,
}

impl<'a> Lookup<'a> {
    #[inline]
    pub fn of(interest: &Interest<'a>, selector: Selector, nonce: Nonce, ticket: Ticket) -> Self {
        Self { ticket, flags: Flags::of(selector), name: interest.name(), nonce, lease_ms: 0 }
    }

    /// The name without the implicit digest, and that digest.
    #[inline]
    pub fn split(&self) -> (Name<'a>, Option<&'a [u8]>) {
        let has_digest = self.flags.0 & Flags::HAS_DIGEST != 0;
        match has_digest.then(|| self.name.split_last()).flatten() {
            Some((base, digest)) => (base, Some(digest.value())),
            None => (self.name, None),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Message<'a> {
    Lookup(Lookup<'a>),
    /// Answers a lookup with Data, and says for how long that stays fresh. Whoever waits checks the packet.
    Hit {
        ticket: Ticket,
        fresh_for: Duration,
        packet: &'a [u8],
    },
    /// Answers a lookup: whoever asked has to fetch the Data.
    Miss(Ticket),
    /// Another member is fetching the Data. A Hit or a Miss may follow within this time.
    Held {
        ticket: Ticket,
        millis: u8,
    },
    /// Fetched Data for its owner. It ends the lease of the Interest that asked for `asked`, which
    /// is the Data's name or a prefix of it.
    Store {
        flags: Flags,
        asked: Name<'a>,
        fresh_for: Duration,
        data: Data<'a>,
    },
    /// Ends a lease without Data.
    Release {
        flags: Flags,
        asked: Name<'a>,
    },
}

/// Bytes that are no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Malformed;

/// The length of the message that `bytes` starts with, or `None` until that is known.
#[inline]
pub(crate) fn message_len(bytes: &[u8]) -> Result<Option<usize>, Malformed> {
    let Some(&[_, low, high]) = bytes.first_chunk() else { return Ok(None) };
    match usize::from(u16::from_le_bytes([low, high])) {
        len if len > MAX_FIELDS + MAX_PACKET => Err(Malformed),
        len => Ok(Some(HEAD + len)),
    }
}

#[inline(always)]
fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Malformed> {
    let (field, rest) = bytes.split_first_chunk().ok_or(Malformed)?;
    *bytes = rest;
    Ok(*field)
}

impl<'a> Message<'a> {
    /// The encoding, in two parts.
    #[inline(always)]
    pub fn encode(&self) -> (ArrayVec<u8, { HEAD + MAX_FIELDS }>, &'a [u8]) {
        let nanos = |span: Duration| u64::try_from(span.as_nanos()).unwrap_or(u64::MAX);
        // The fields, as the low bytes of one number.
        let (kind, fields, len, body): (u8, u128, usize, &[u8]) = match *self {
            Self::Lookup(Lookup { ticket, flags, name, nonce, lease_ms }) => {
                let rest = u128::from(nonce.0) | u128::from(lease_ms) << 32;
                (LOOKUP | flags.0, u128::from(ticket.0) | rest << 32, 9, name.as_bytes())
            }
            Self::Hit { ticket, fresh_for, packet } => {
                let fields = u128::from(ticket.0) | u128::from(nanos(fresh_for)) << 32;
                (HIT, fields, 12, packet)
            }
            Self::Miss(ticket) => (MISS, ticket.0.into(), 4, &[]),
            Self::Held { ticket, millis } => {
                (HELD, u128::from(ticket.0) | u128::from(millis) << 32, 5, &[])
            }
            Self::Store { flags, asked, fresh_for, data } => {
                let fields = asked.as_bytes().len() as u128 | u128::from(nanos(fresh_for)) << 16;
                (STORE | flags.0, fields, 10, data.as_bytes())
            }
            Self::Release { flags, asked } => (RELEASE | flags.0, 0, 0, asked.as_bytes()),
        };
        let whole = u128::from(kind) | ((len + body.len()) as u128) << 8 | fields << 24;
        let [head @ .., _] = whole.to_le_bytes();
        let mut head = ArrayVec::from(head);
        head.truncate(HEAD + len);
        (head, body)
    }

    /// Checks that `bytes` are exactly one message.
    #[inline(always)]
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, Malformed> {
        if message_len(bytes)? != Some(bytes.len()) {
            return Err(Malformed);
        }
        let [first, ..] = take::<HEAD>(&mut bytes)?;
        let flags = Flags(first & !KIND_BITS);
        let ticket = |bytes: &mut &[u8]| take(bytes).map(|bits| Ticket(u32::from_le_bytes(bits)));
        let span =
            |bytes: &mut &[u8]| take(bytes).map(u64::from_le_bytes).map(Duration::from_nanos);
        let name = |bytes| Name::parse(bytes).map_err(|_| Malformed);
        Ok(match first & KIND_BITS {
            LOOKUP => {
                let (ticket, nonce) = (ticket(&mut bytes)?, Nonce(ticket(&mut bytes)?.0));
                let ([lease_ms], name) = (take(&mut bytes)?, name(bytes)?);
                if flags.0 & Flags::HAS_DIGEST != 0 && !ends_in_digest(name) {
                    return Err(Malformed);
                }
                Self::Lookup(Lookup { ticket, flags, name, nonce, lease_ms })
            }
            HIT => Self::Hit {
                ticket: ticket(&mut bytes)?,
                fresh_for: span(&mut bytes)?,
                packet: bytes,
            },
            MISS if bytes.len() == 4 => Self::Miss(ticket(&mut bytes)?),
            HELD if bytes.len() == 5 => {
                Self::Held { ticket: ticket(&mut bytes)?, millis: bytes[0] }
            }
            STORE => {
                let asked_len = usize::from(u16::from_le_bytes(take(&mut bytes)?));
                let fresh_for = span(&mut bytes)?;
                let data = Data::parse(bytes).map_err(|_| Malformed)?;
                let asked = match data.name().as_bytes() {
                    whole if whole.len() == asked_len => data.name(),
                    _ if !flags.can_be_prefix() => return Err(Malformed),
                    whole => name(whole.get(..asked_len).ok_or(Malformed)?)?,
                };
                Self::Store { flags, asked, fresh_for, data }
            }
            RELEASE => Self::Release { flags, asked: name(bytes)? },
            _ => return Err(Malformed),
        })
    }
}

fn ends_in_digest(name: Name<'_>) -> bool {
    name.split_last().is_some_and(|(_, last)| last.typ() == types::IMPLICIT_DIGEST)
}
