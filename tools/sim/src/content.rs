//! The content that producers put in Data packets, and that consumers check.

use poolcache_wire::{MAX_PACKET, Name};
use xxhash_rust::xxh3::xxh3_64;

/// A hash of the name. A Data packet's content repeats it, so that a consumer can check the
/// content.
pub(crate) fn pattern(name: Name<'_>) -> [u8; 8] {
    xxh3_64(name.as_bytes()).to_le_bytes()
}

/// The most content that fits in a Data packet of this name.
pub(crate) fn room_for_content(name: Name<'_>) -> usize {
    const OVERHEAD: usize = 64;
    MAX_PACKET.saturating_sub(name.as_bytes().len() + OVERHEAD)
}
