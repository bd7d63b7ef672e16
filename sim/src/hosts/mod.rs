//! The nodes that are not routers. They speak NDN as applications do, and know nothing of schemes.

mod consumer;
mod producer;

use xxhash_rust::xxh3::xxh3_64;

pub(crate) use consumer::Consumer;
pub(crate) use producer::Producer;

use poolcache_wire::Name;

/// What the content of the Data of this name repeats, so that a consumer can check it.
fn pattern(name: Name<'_>) -> [u8; 8] {
    xxh3_64(name.as_bytes()).to_le_bytes()
}
