//! A cached packet and its metadata, as the content store shows them to others.

use poolcache_wire::Data;

use crate::Instant;

/// The metadata of a cached packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// When it was stored.
    pub stored_at: Instant,
    /// From this moment on it does not answer MustBeFresh.
    pub fresh_until: Instant,
    /// A value that the caching scheme may use as it likes.
    pub tag: u64,
}

/// A cached packet.
#[derive(Clone, Copy, Debug)]
pub struct Cached<'a> {
    /// The Data packet, as it was checked on arrival.
    pub packet: &'a [u8],
    /// Its metadata.
    pub stamp: Stamp,
}

impl<'a> Cached<'a> {
    /// The packet, parsed again.
    pub fn data(&self) -> Data<'a> {
        Data::parse(self.packet).expect("only checked packets are stored")
    }
}
