//! The messages of a lookup, and their encoding. Members exchange all of these, and the workers of
//! one node use the same ones between their shards.
//!
//! A message is a byte of kind and flags, the length of the rest in two bytes, the fixed fields of
//! its kind, and then a name or a Data packet. Numbers are little-endian.

use poolcache_tables::Selector;
use poolcache_wire::{Data, Interest, MAX_PACKET, Name, Nonce, peek_name};

const LOOKUP: u8 = 1;
const HIT: u8 = 2;
const MISS: u8 = 3;
const HELD: u8 = 4;
const STORE: u8 = 5;
const RELEASE: u8 = 6;
const KIND_BITS: u8 = 0x0f;

const HEAD: usize = 3;
const TICKET: usize = 4;
/// The ticket, the nonce and the lease.
const LOOKUP_FIELDS: usize = 9;
/// The length of the name that was asked for, and the freshness.
const STORE_FIELDS: usize = 10;
/// The longest fields, those of a Hit: the ticket and the freshness.
const MAX_FIELDS: usize = 12;
/// An implicit digest as a name component: its type, its length and 32 bytes.
const DIGEST: usize = 34;

/// An Interest's CanBePrefix and MustBeFresh, and whether its name has an implicit digest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SelectorFlags(u8);

impl SelectorFlags {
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
    fn has_digest(self) -> bool {
        self.0 & Self::HAS_DIGEST != 0
    }

    #[inline]
    pub fn bits(self) -> u8 {
        self.0
    }
}

/// Identifies a lookup, as a PIT token does an Interest. Only the node that sent it reads its
/// parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ticket(pub u32);

/// Asks for cached Data.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lookup<'a> {
    pub ticket: Ticket,
    pub flags: SelectorFlags,
    /// The Interest's name, with its implicit digest if the flags say so.
    pub name: Name<'a>,
    /// Lets the owner recognise one Interest that two members on its path both look up.
    pub nonce: Nonce,
    /// The length of the lease to grant if the lookup misses; 0 for none.
    pub lease_ms: u8,
}

impl<'a> Lookup<'a> {
    #[inline(always)]
    pub fn of(interest: &Interest<'a>, selector: Selector, nonce: Nonce, ticket: Ticket) -> Self {
        Self {
            ticket,
            flags: SelectorFlags::of(selector),
            name: interest.name(),
            nonce,
            lease_ms: 0,
        }
    }

    /// The name without the implicit digest.
    #[inline]
    pub fn base_name(&self) -> Name<'a> {
        match self.flags.has_digest() {
            true => self.name.split_last().map_or(self.name, |(base, _)| base),
            false => self.name,
        }
    }

    #[inline]
    pub fn digest(&self) -> Option<&'a [u8; 32]> {
        self.name.as_bytes().last_chunk().filter(|_| self.flags.has_digest())
    }
}

/// Fetched Data for its owner. It ends the lease of the Interest that fetched it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Store<'a> {
    pub flags: SelectorFlags,
    /// What that Interest asked for: the Data's name, or a prefix of it.
    pub asked: Name<'a>,
    /// For how long the Data stays fresh.
    pub fresh_ns: u64,
    pub data: Data<'a>,
}

/// A message to be sent.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Message<'a> {
    Lookup(&'a Lookup<'a>),
    Store(&'a Store<'a>),
    /// Ends the lease for a name without Data.
    Release(SelectorFlags, Name<'a>),
    Reply(Ticket, LookupReply<'a>),
}

/// The reply to a lookup.
#[derive(Clone, Copy, Debug)]
pub(crate) enum LookupReply<'a> {
    /// Data, which the receiver must check, and for how long it stays fresh.
    Hit { fresh_ns: u64, packet: &'a [u8] },
    /// The member that asked has to fetch the Data.
    Miss,
    /// Another member is fetching the Data. A Hit or a Miss may follow within this time.
    Held { millis: u8 },
}

/// A parsed message for the shard that owns a name.
pub(crate) enum ShardRequest<'a> {
    Lookup(Lookup<'a>),
    Store(Store<'a>),
    Release(SelectorFlags),
}

/// The part of a message that decides which worker handles it. It is found without a full parse.
pub(crate) enum DispatchKey<'a> {
    /// The components of a [`ShardRequest`]'s name.
    Name(&'a [u8]),
    /// The ticket of a [`LookupReply`].
    Ticket(Ticket),
}

/// The error for a length that no valid message has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TooLong;

/// The length of the message that `bytes` starts with, or `None` until that is known.
#[inline]
pub(crate) fn message_len(bytes: &[u8]) -> Result<Option<usize>, TooLong> {
    let Some(&[_, low, high]) = bytes.first_chunk() else { return Ok(None) };
    match usize::from(u16::from_le_bytes([low, high])) {
        len if len > MAX_FIELDS + MAX_PACKET => Err(TooLong),
        len => Ok(Some(HEAD + len)),
    }
}

/// All of a message that comes before its name or Data.
pub(crate) struct MessageHeader {
    /// With padding, so that it is copied as one word.
    pub padded: [u8; 16],
    pub len: usize,
}

impl MessageHeader {
    #[inline]
    pub fn as_slice(&self) -> &[u8] {
        &self.padded[..self.len]
    }
}

impl<'a> Message<'a> {
    /// The encoding, in two parts.
    #[inline(always)]
    pub fn encode(&self) -> (MessageHeader, &'a [u8]) {
        // The fields, as the low bytes of one number.
        let (kind, fields, len, body): (u8, u128, usize, &[u8]) = match *self {
            Self::Lookup(&Lookup { ticket, flags, name, nonce, lease_ms }) => {
                let rest = u128::from(nonce.0) | u128::from(lease_ms) << 32;
                (
                    LOOKUP | flags.0,
                    u128::from(ticket.0) | rest << 32,
                    LOOKUP_FIELDS,
                    name.as_bytes(),
                )
            }
            Self::Store(&Store { flags, asked, fresh_ns, ref data }) => {
                let fields = asked.as_bytes().len() as u128 | u128::from(fresh_ns) << 16;
                (STORE | flags.0, fields, STORE_FIELDS, data.as_bytes())
            }
            Self::Release(flags, name) => (RELEASE | flags.0, 0, 0, name.as_bytes()),
            Self::Reply(ticket, LookupReply::Hit { fresh_ns, packet }) => {
                (HIT, u128::from(ticket.0) | u128::from(fresh_ns) << 32, MAX_FIELDS, packet)
            }
            Self::Reply(ticket, LookupReply::Miss) => (MISS, ticket.0.into(), TICKET, &[]),
            Self::Reply(ticket, LookupReply::Held { millis }) => {
                (HELD, u128::from(ticket.0) | u128::from(millis) << 32, TICKET + 1, &[])
            }
        };
        let whole = u128::from(kind) | ((len + body.len()) as u128) << 8 | fields << 24;
        (MessageHeader { padded: whole.to_le_bytes(), len: HEAD + len }, body)
    }
}

/// The kind and flags of a whole message, and what follows its length.
#[inline(always)]
fn open(message: &[u8]) -> Option<(u8, SelectorFlags, &[u8])> {
    let (&[first, ..], rest) = message.split_first_chunk::<HEAD>()?;
    Some((first & KIND_BITS, SelectorFlags(first & !KIND_BITS), rest))
}

#[inline(always)]
fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (field, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*field)
}

impl<'a> DispatchKey<'a> {
    #[inline(always)]
    pub fn of(message: &'a [u8]) -> Option<Self> {
        let (kind, flags, mut rest) = open(message)?;
        Some(match kind {
            LOOKUP => {
                let digest = if flags.has_digest() { DIGEST } else { 0 };
                Self::Name(rest.get(LOOKUP_FIELDS..rest.len().checked_sub(digest)?)?)
            }
            STORE => {
                let [low, high, ..] = take::<STORE_FIELDS>(&mut rest)?;
                Self::Name(peek_name(rest)?.get(..u16::from_le_bytes([low, high]).into())?)
            }
            RELEASE => Self::Name(rest),
            _ => Self::Ticket(Ticket(u32::from_le_bytes(take(&mut rest)?))),
        })
    }
}

impl<'a> ShardRequest<'a> {
    /// Checks a whole message. What it accepts has the name that [`DispatchKey::of`] has found.
    #[inline(always)]
    pub fn parse(message: &'a [u8]) -> Option<Self> {
        let (kind, flags, mut rest) = open(message)?;
        match kind {
            LOOKUP => {
                let ticket = Ticket(u32::from_le_bytes(take(&mut rest)?));
                let (nonce, [lease_ms]) =
                    (Nonce(u32::from_le_bytes(take(&mut rest)?)), take(&mut rest)?);
                let name = Name::parse(rest)
                    .ok()
                    .filter(|&name| !flags.has_digest() || ends_in_digest(name))?;
                Some(Self::Lookup(Lookup { ticket, flags, name, nonce, lease_ms }))
            }
            STORE => {
                let asked_len = usize::from(u16::from_le_bytes(take(&mut rest)?));
                let (fresh_ns, data) =
                    (u64::from_le_bytes(take(&mut rest)?), Data::parse(rest).ok()?);
                let asked = match data.name().as_bytes() {
                    whole if whole.len() == asked_len => data.name(),
                    whole => Name::parse(whole.get(..asked_len)?)
                        .ok()
                        .filter(|_| flags.can_be_prefix())?,
                };
                Some(Self::Store(Store { flags, asked, fresh_ns, data }))
            }
            RELEASE => Name::parse(rest).is_ok().then_some(Self::Release(flags)),
            _ => None,
        }
    }
}

impl<'a> LookupReply<'a> {
    /// Checks a whole message, but for the Data of a Hit.
    #[inline(always)]
    pub fn parse(message: &'a [u8]) -> Option<Self> {
        let (kind, _, rest) = open(message)?;
        match (kind, rest.get(TICKET..)?) {
            (HIT, mut packet) => {
                Some(Self::Hit { fresh_ns: u64::from_le_bytes(take(&mut packet)?), packet })
            }
            (MISS, []) => Some(Self::Miss),
            (HELD, &[millis]) => Some(Self::Held { millis }),
            _ => None,
        }
    }
}

fn ends_in_digest(name: Name<'_>) -> bool {
    name.split_last().is_some_and(|(_, last)| last.typ() == poolcache_wire::types::IMPLICIT_DIGEST)
}
