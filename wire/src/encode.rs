//! Encoding: new Interests and Data, and the changes that a forwarder makes to an Interest.

use sha2::{Digest, Sha256};

use crate::interest::order_bit;
use crate::name::DIGEST_LEN;
use crate::{Component, Interest, Name, Nonce, tlv, types};

/// Encodes an Interest.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct InterestBuilder<'a> {
    name: Name<'a>,
    can_be_prefix: bool,
    must_be_fresh: bool,
    hints: &'a [Name<'a>],
    nonce: Option<Nonce>,
    lifetime_ms: Option<u64>,
    hop_limit: Option<u8>,
    parameters: Option<&'a [u8]>,
}

impl<'a> InterestBuilder<'a> {
    /// An Interest with nothing but a name.
    #[inline]
    pub fn new(name: Name<'a>) -> Self {
        Self { name, ..Self::default() }
    }

    /// Whether Data with a longer name may answer.
    pub fn can_be_prefix(self, can_be_prefix: bool) -> Self {
        Self { can_be_prefix, ..self }
    }

    /// Whether a cache may answer only with fresh Data.
    pub fn must_be_fresh(self, must_be_fresh: bool) -> Self {
        Self { must_be_fresh, ..self }
    }

    /// Sets the forwarding hint.
    pub fn hints(self, hints: &'a [Name<'a>]) -> Self {
        Self { hints, ..self }
    }

    /// Sets the nonce.
    pub fn nonce(self, nonce: Nonce) -> Self {
        Self { nonce: Some(nonce), ..self }
    }

    /// Sets the lifetime.
    pub fn lifetime_ms(self, lifetime_ms: u64) -> Self {
        Self { lifetime_ms: Some(lifetime_ms), ..self }
    }

    /// Sets the hop limit.
    pub fn hop_limit(self, hop_limit: u8) -> Self {
        Self { hop_limit: Some(hop_limit), ..self }
    }

    /// Sets ApplicationParameters, and their digest in the name: in place of the one it has, or
    /// else last but for an implicit digest.
    pub fn parameters(self, parameters: &'a [u8]) -> Self {
        Self { parameters: Some(parameters), ..self }
    }

    /// Appends the packet.
    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        tlv::put_nested(out, types::INTEREST, |out| {
            let mut after_digest = 0;
            tlv::put_nested(out, types::NAME, |out| {
                if self.parameters.is_some() {
                    after_digest = put_with_zero_digest(out, self.name);
                } else {
                    out.extend_from_slice(self.name.as_bytes());
                }
            });
            let digest_end = out.len() - after_digest;
            if self.can_be_prefix {
                tlv::put_head(out, types::CAN_BE_PREFIX, 0);
            }
            if self.must_be_fresh {
                tlv::put_head(out, types::MUST_BE_FRESH, 0);
            }
            put_hints(out, self.hints.iter().copied());
            if let Some(nonce) = self.nonce {
                put_nonce(out, nonce);
            }
            if let Some(lifetime_ms) = self.lifetime_ms {
                tlv::put_uint(out, types::INTEREST_LIFETIME, lifetime_ms);
            }
            if let Some(hop_limit) = self.hop_limit {
                tlv::put(out, types::HOP_LIMIT, &[hop_limit]);
            }
            if let Some(parameters) = self.parameters {
                let start = out.len();
                tlv::put(out, types::APPLICATION_PARAMETERS, parameters);
                let digest = Sha256::digest(&out[start..]);
                out[digest_end - DIGEST_LEN..digest_end].copy_from_slice(&digest);
            }
        });
    }

    /// The packet.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.encode(&mut out);
        out
    }
}

/// Appends the components with a parameters digest of zeros, and says how many bytes follow it.
#[cold]
fn put_with_zero_digest(out: &mut Vec<u8>, name: Name<'_>) -> usize {
    let (before, after) = match name.components().position(|c| c.typ() == types::PARAMETERS_DIGEST)
    {
        Some(at) => (name.prefix(at), name.prefix(at + 1)),
        None => match name.split_last() {
            Some((base, last)) if last.typ() == types::IMPLICIT_DIGEST => (base, base),
            _ => (name, name),
        },
    };
    let rest = &name.as_bytes()[after.as_bytes().len()..];
    out.extend_from_slice(before.as_bytes());
    tlv::put(out, types::PARAMETERS_DIGEST, &[0; DIGEST_LEN]);
    out.extend_from_slice(rest);
    rest.len()
}

#[inline]
fn put_nonce(out: &mut Vec<u8>, nonce: Nonce) {
    tlv::put(out, types::NONCE, &nonce.0.to_be_bytes());
}

#[inline]
fn put_hints<'a>(out: &mut Vec<u8>, hints: impl Iterator<Item = Name<'a>>) {
    let mut hints = hints.peekable();
    if hints.peek().is_some() {
        tlv::put_nested(out, types::FORWARDING_HINT, |out| hints.for_each(|name| name.encode(out)));
    }
}

/// Changes to the parts of an Interest that no signature covers. The default changes nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rewrite<'a> {
    /// Replaces the nonce, or adds one.
    pub nonce: Option<Nonce>,
    /// Takes one off the hop limit, if there is one.
    pub spend_hop: bool,
    /// Removes this many names from the front of the forwarding hint.
    pub drop_hints: usize,
    /// Puts this name first in the forwarding hint.
    pub first_hint: Option<Name<'a>>,
}

impl Rewrite<'_> {
    /// Appends the changed Interest, which may be longer than the original.
    pub fn apply(&self, interest: &Interest<'_>, out: &mut Vec<u8>) {
        let wire = interest.as_bytes();
        let hop_limit = interest.hop_limit().map(|h| h.saturating_sub(self.spend_hop.into()));
        let new_hints = self.drop_hints > 0 || self.first_hint.is_some();
        if !new_hints && self.nonce.is_none() {
            let at = out.len() + usize::from(interest.hop_limit_at);
            out.extend_from_slice(wire);
            if let Some(hop_limit) = hop_limit {
                out[at] = hop_limit;
            }
            return;
        }
        let mut rest = tlv::whole(wire, types::INTEREST).unwrap_or_default();
        tlv::put_nested(out, types::INTEREST, |out| {
            // Elements before the forwarding hint are copied; the hint and the nonce are encoded
            // again.
            while let Some((typ, bytes)) = peek(rest)
                && order_bit(typ) < order_bit(types::FORWARDING_HINT)
            {
                out.extend_from_slice(bytes);
                rest = &rest[bytes.len()..];
            }
            put_hints(
                out,
                self.first_hint.into_iter().chain(interest.hints().skip(self.drop_hints)),
            );
            if let Some(nonce) = self.nonce.or(interest.nonce()) {
                put_nonce(out, nonce);
            }
            while let Some((typ, bytes)) = peek(rest) {
                let ends_at = wire.len() - rest.len() + bytes.len();
                match hop_limit {
                    Some(hop_limit) if ends_at == usize::from(interest.hop_limit_at) + 1 => {
                        tlv::put(out, types::HOP_LIMIT, &[hop_limit]);
                    }
                    _ if matches!(typ, types::FORWARDING_HINT | types::NONCE) => {}
                    _ => out.extend_from_slice(bytes),
                }
                rest = &rest[bytes.len()..];
            }
        });
    }
}

/// The type and all the bytes of the first element.
fn peek(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let mut rest = bytes;
    let typ = tlv::take(&mut rest).ok()?.typ;
    Some((typ, &bytes[..bytes.len() - rest.len()]))
}

/// Encodes a Data packet, signed with DigestSha256 unless told otherwise.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct DataBuilder<'a> {
    name: Name<'a>,
    content_type: u64,
    freshness_ms: u64,
    final_block: Option<Component<'a>>,
    content: &'a [u8],
    unsigned: bool,
}

impl<'a> DataBuilder<'a> {
    /// A Data packet with no content, stale from the start.
    #[inline]
    pub fn new(name: Name<'a>) -> Self {
        Self { name, ..Self::default() }
    }

    /// Sets the payload.
    pub fn content(self, content: &'a [u8]) -> Self {
        Self { content, ..self }
    }

    /// Sets the ContentType.
    pub fn content_type(self, content_type: u64) -> Self {
        Self { content_type, ..self }
    }

    /// Sets the FreshnessPeriod.
    pub fn freshness_ms(self, freshness_ms: u64) -> Self {
        Self { freshness_ms, ..self }
    }

    /// Sets the FinalBlockId.
    pub fn final_block(self, component: Component<'a>) -> Self {
        Self { final_block: Some(component), ..self }
    }

    /// Writes zeros instead of the digest. The packet has its real size, and a test producer saves
    /// the hashing.
    pub fn unsigned(self) -> Self {
        Self { unsigned: true, ..self }
    }

    /// Appends the packet.
    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        const DIGEST_SHA256: u8 = 0;
        let uint = |n| if n == 0 { 0 } else { 2 + tlv::uint_len(n) };
        let block_len = self.final_block.map(|c| tlv::element_len(c.typ(), c.value().len()));
        let meta_len = uint(self.content_type)
            + uint(self.freshness_ms)
            + block_len.map_or(0, |len| tlv::element_len(types::FINAL_BLOCK_ID, len));
        let len = tlv::element_len(types::NAME, self.name.as_bytes().len())
            + tlv::element_len(types::META_INFO, meta_len)
            + tlv::element_len(types::CONTENT, self.content.len())
            + tlv::element_len(types::SIGNATURE_INFO, 3)
            + tlv::element_len(types::SIGNATURE_VALUE, DIGEST_LEN);
        tlv::put_head(out, types::DATA, len);
        let start = out.len();
        self.name.encode(out);
        tlv::put_head(out, types::META_INFO, meta_len);
        if self.content_type != 0 {
            tlv::put_uint(out, types::CONTENT_TYPE, self.content_type);
        }
        if self.freshness_ms != 0 {
            tlv::put_uint(out, types::FRESHNESS_PERIOD, self.freshness_ms);
        }
        if let Some(block) = self.final_block {
            tlv::put_nested(out, types::FINAL_BLOCK_ID, |out| {
                tlv::put(out, block.typ(), block.value());
            });
        }
        tlv::put(out, types::CONTENT, self.content);
        tlv::put(out, types::SIGNATURE_INFO, &[types::SIGNATURE_TYPE as u8, 1, DIGEST_SHA256]);
        let digest: [u8; DIGEST_LEN] =
            if self.unsigned { [0; DIGEST_LEN] } else { Sha256::digest(&out[start..]).into() };
        tlv::put(out, types::SIGNATURE_VALUE, &digest);
    }

    /// The packet.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.encode(&mut out);
        out
    }
}
