//! The datagram that carries messages between two members, and its keys.
//!
//! A bundle is a Data packet, so that every kind of face carries it:
//!
//! | Element | Holds |
//! |---|---|
//! | Name | `/localhop/pool/RECEIVER/SENDER`: the receiver's name; the sender's id and its worker |
//! | Content | The bundle's number, then the ciphertext |
//! | SignatureValue | The tag of AES-128-GCM |
//!
//! Each direction between two processes has its own key, and the worker and the number make the
//! nonce. All bundles of one sending worker have one name, so one receiving worker opens them all.

use poolcache_node::pool::Member;
use poolcache_wire::{Component, Name, tlv, types};
use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, Tag};
use ring::hkdf::{HKDF_SHA256, Salt};

use crate::MAX_WORKERS;

const PREFIX: &[u8] = b"\x08\x08localhop\x08\x04pool";
/// A SignatureInfo with a type that no specification assigns, and the head of the SignatureValue.
const SIGNATURE_HEAD: &[u8; 7] = b"\x16\x03\x1b\x01\xfb\x17\x10";
const TAG: usize = 16;
const NUMBER: usize = 8;
/// Changes with the format, so that releases that differ in it cannot misread each other.
const KEY_LABEL: &[u8] = b"poolcache bundle 1";

/// The key for what one process sends to another.
pub(super) struct BundleKey(LessSafeKey);

impl BundleKey {
    pub fn new(secret: &[u8], from: &Member, to: &Member) -> Self {
        let parts = [from.id(), from.session().unwrap_or(0), to.id(), to.session().unwrap_or(0)];
        let parts = parts.map(u64::to_le_bytes);
        let (material, info) =
            (Salt::new(HKDF_SHA256, KEY_LABEL).extract(secret), [parts.as_flattened()]);
        let key = material.expand(&info, &AES_128_GCM).expect("one key is not too much to derive");
        Self(LessSafeKey::new(key.into()))
    }
}

fn nonce(worker: u8, number: u64) -> Nonce {
    let mut bytes = [worker; 12];
    bytes[4..].copy_from_slice(&number.to_le_bytes());
    Nonce::assume_unique_for_key(bytes)
}

/// The Name element of the bundles that one worker of `from` sends to `to`.
pub(super) fn encoded_name(from: &Member, worker: u8, to: &Member) -> Vec<u8> {
    let (mut name, mut encoded) = (Name::parse(PREFIX).unwrap_or_default().to_buf(), Vec::new());
    let sender = [&from.id().to_le_bytes()[..], &[worker]].concat();
    name.push(Component::generic(to.name())).push(Component::generic(&sender));
    name.as_name().encode(&mut encoded);
    encoded
}

/// The most bytes of a bundle with this Name element that are not plaintext.
pub(super) fn overhead(encoded_name: &[u8]) -> usize {
    4 + encoded_name.len() + 4 + NUMBER + SIGNATURE_HEAD.len() + TAG
}

/// Replaces `out` with a bundle whose plaintext is `parts`, joined. No number may be used twice
/// with one key and worker.
pub(super) fn seal(
    (key, worker, number): (&BundleKey, u8, u64),
    encoded_name: &[u8],
    parts: [&[u8]; 2],
    out: &mut Vec<u8>,
) {
    let content = NUMBER + parts[0].len() + parts[1].len();
    let rest = tlv::element_len(types::CONTENT, content) + SIGNATURE_HEAD.len() + TAG;
    out.clear();
    tlv::put_head(out, types::DATA, encoded_name.len() + rest);
    out.extend_from_slice(encoded_name);
    tlv::put_head(out, types::CONTENT, content);
    out.extend_from_slice(&number.to_le_bytes());
    let start = out.len();
    parts.iter().for_each(|part| out.extend_from_slice(part));
    let tag =
        key.0.seal_in_place_separate_tag(nonce(worker, number), Aad::empty(), &mut out[start..]);
    out.extend_from_slice(SIGNATURE_HEAD);
    out.extend_from_slice(tag.expect("a datagram is not too long for the cipher").as_ref());
}

/// A bundle as it arrived. Nothing in it is trustworthy until it is opened.
#[derive(Clone, Copy)]
pub(crate) struct Bundle<'a> {
    pub receiver: &'a str,
    pub sender: u64,
    pub(super) worker: u8,
    pub(super) number: u64,
    ciphertext: &'a [u8],
    tag: [u8; TAG],
}

impl<'a> Bundle<'a> {
    /// Whether Data with this name is meant to be one.
    #[inline]
    pub fn is_one(name: Name<'_>) -> bool {
        name.as_bytes().starts_with(PREFIX)
    }

    /// Accepts only what [`seal`] writes, so that no byte can be changed unnoticed.
    pub fn parse(packet: &'a [u8]) -> Option<Self> {
        let element = |bytes: &mut &'a [u8], typ| {
            tlv::take(bytes).ok().filter(|element| element.typ == typ).map(|element| element.value)
        };
        let mut fields = tlv::whole(packet, types::DATA).ok()?;
        let mut name = element(&mut fields, types::NAME)?.strip_prefix(PREFIX)?;
        let receiver = str::from_utf8(element(&mut name, types::GENERIC)?).ok()?;
        let (sender, &[worker]) = element(&mut name, types::GENERIC)?.split_first_chunk()? else {
            return None;
        };
        let (number, ciphertext) = element(&mut fields, types::CONTENT)?.split_first_chunk()?;
        let tag = fields.strip_prefix(SIGNATURE_HEAD)?.try_into().ok()?;
        let (sender, number) = (u64::from_le_bytes(*sender), u64::from_le_bytes(*number));
        (name.is_empty() && usize::from(worker) < MAX_WORKERS).then_some(Self {
            receiver,
            sender,
            worker,
            number,
            ciphertext,
            tag,
        })
    }

    /// Appends the plaintext to `out`, if the bundle was sealed with this key.
    pub(super) fn open(&self, key: &BundleKey, out: &mut Vec<u8>) -> bool {
        let (start, nonce) = (out.len(), nonce(self.worker, self.number));
        out.extend_from_slice(self.ciphertext);
        let (tag, text) = (Tag::from(self.tag), &mut out[start..]);
        let is_authentic =
            key.0.open_in_place_separate_tag(nonce, Aad::empty(), tag, text, 0..).is_ok();
        if !is_authentic {
            out.truncate(start);
        }
        is_authentic
    }
}
