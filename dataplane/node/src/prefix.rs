//! The name prefix under which a node itself is reached.

use poolcache_wire::{Component, Name, NameBuf};

const NODES: &[u8] = b"\x08\x09poolcache\x08\x04node";

/// The name that leads to a node, `/poolcache/node/NAME`. A scheme puts it in a forwarding hint to
/// reach a node that is not adjacent, so the nodes between need a route for it.
pub fn node_prefix(node: &str) -> NameBuf {
    let mut prefix = Name::parse(NODES).unwrap_or_default().to_buf();
    prefix.push(Component::generic(node));
    prefix
}

/// The node that a [`node_prefix`] leads to.
#[doc(hidden)]
pub fn node_of(prefix: Name<'_>) -> Option<&[u8]> {
    Some(Name::parse(prefix.as_bytes().strip_prefix(NODES)?).ok()?.get(0)?.value())
}
