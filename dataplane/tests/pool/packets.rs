//! Packets, and the members' messages written out byte by byte.

use poolcache_wire::{DataBuilder, InterestBuilder, NameBuf};

pub const HOUR_MS: u64 = 3_600_000;

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

pub fn data(uri: &str, freshness_ms: u64) -> Vec<u8> {
    DataBuilder::new(name(uri).as_name()).freshness_ms(freshness_ms).content(b"content").to_vec()
}

pub fn fresh(interest: InterestBuilder<'_>) -> InterestBuilder<'_> {
    interest.must_be_fresh(true)
}

pub fn prefix(interest: InterestBuilder<'_>) -> InterestBuilder<'_> {
    interest.can_be_prefix(true)
}

pub const LOOKUP: u8 = 1;
pub const HIT: u8 = 2;
pub const MISS: u8 = 3;
pub const HELD: u8 = 4;
pub const STORE: u8 = 5;
pub const RELEASE: u8 = 6;
pub const CAN_BE_PREFIX: u8 = 0x10;
pub const HAS_DIGEST: u8 = 0x40;

pub fn message(kind: u8, fields: &[&[u8]]) -> Vec<u8> {
    let fields = fields.concat();
    [&[kind][..], &(fields.len() as u16).to_le_bytes(), &fields].concat()
}

/// A lookup that asks for the longest lease.
pub fn lookup(uri: &str, nonce: u32) -> Vec<u8> {
    message(LOOKUP, &[&[0; 4], &nonce.to_le_bytes(), &[250], name(uri).as_name().as_bytes()])
}

/// A Store of `packet`, for an Interest whose name had `asked_len` bytes.
pub fn store_of(flags: u8, asked_len: usize, packet: &[u8]) -> Vec<u8> {
    message(STORE | flags, &[&(asked_len as u16).to_le_bytes(), &u64::MAX.to_le_bytes(), packet])
}

pub fn store(uri: &str) -> Vec<u8> {
    store_of(0, name(uri).as_name().as_bytes().len(), &data(uri, HOUR_MS))
}
