//! The nodes that are not routers. They speak NDN as applications do, and know nothing of schemes.

mod consumer;
mod producer;
mod router;

use poolcache_wire::{MAX_PACKET, Name};
use xxhash_rust::xxh3::xxh3_64;

pub(crate) use consumer::Consumer;
pub(crate) use producer::Producer;
pub(crate) use router::Router;

/// What the content of the Data of this name repeats, so that a consumer can check it.
fn pattern(name: Name<'_>) -> [u8; 8] {
    xxh3_64(name.as_bytes()).to_le_bytes()
}

/// The most content that fits in a Data packet of this name.
pub(crate) fn room_for_content(name: Name<'_>) -> usize {
    const OVERHEAD: usize = 64;
    MAX_PACKET.saturating_sub(name.as_bytes().len() + OVERHEAD)
}
