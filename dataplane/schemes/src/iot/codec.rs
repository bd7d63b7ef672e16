//! Encodes and decodes the fields of the sensor schemes' control messages and hop state. Numbers
//! are big-endian.

use poolcache_engine::scheme::HopState;
use poolcache_tables::Instant;
use poolcache_wire::{LinkHeader, Name};
use xxhash_rust::xxh3::xxh3_64;

/// Reads fields from the front of untrusted bytes. Each method returns `None` if too few are left.
pub(super) struct FieldReader<'a>(pub &'a [u8]);

impl FieldReader<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (field, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*field)
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.take().map(u8::from_be_bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.take().map(u32::from_be_bytes)
    }

    pub fn u64(&mut self) -> Option<u64> {
        self.take().map(u64::from_be_bytes)
    }

    pub fn id(&mut self) -> Option<Id> {
        self.u64().map(Id)
    }

    pub fn remaining(&mut self) -> Option<Remaining> {
        self.u32().map(Remaining)
    }
}

/// A hash of the name of a node, a system or a content. It is the same on every machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Id(pub u64);

impl Id {
    pub fn of(name: impl AsRef<[u8]>) -> Self {
        Self(xxh3_64(name.as_ref()))
    }

    pub fn of_name(name: Name<'_>) -> Self {
        Self::of(name.as_bytes())
    }

    pub fn to_bytes(self) -> [u8; 8] {
        self.0.to_be_bytes()
    }

    /// The salt that gives a new nonce to an Interest that starts a new leg at this node. Never 0.
    pub fn salt(self) -> u32 {
        self.0 as u32 | 1
    }
}

/// The time until Data expires, in whole milliseconds, up to 49 days. Nodes share no clock, so they
/// send each other durations and not instants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Remaining(pub u32);

impl Remaining {
    pub fn until(end: Instant, now: Instant) -> Self {
        Self((end - now).as_millis().try_into().unwrap_or(u32::MAX))
    }

    pub fn end(self, now: Instant) -> Instant {
        now.plus_ms(self.0.into())
    }

    pub fn to_bytes(self) -> [u8; 4] {
        self.0.to_be_bytes()
    }

    pub fn to_state(self) -> HopState {
        HopState::from_iter(self.to_bytes())
    }
}

/// A frame for [`inject`](poolcache_engine::scheme::Context::inject) that carries hop state.
pub(super) fn frame(packet: &[u8], scheme_state: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    LinkHeader { scheme_state, ..LinkHeader::default() }.encode(packet, &mut frame);
    frame
}
