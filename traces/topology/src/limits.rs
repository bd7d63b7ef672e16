//! How large a map may be. The largest published ones have some 100,000 nodes.

/// The most nodes from a file or a generator, and the most hosts of one role that are added.
pub const MAX_NODES: usize = 2_000_000;
/// The most links from a file or a generator.
pub const MAX_LINKS: usize = 10_000_000;
/// The most prefixes in a file, over all producers.
pub const MAX_PREFIXES: usize = 100_000;
/// The longest prefix, as written. It leaves room in a packet for the rest of a name and the
/// content.
pub const MAX_PREFIX_BYTES: usize = 1024;
/// The longest label, name of a node, pool or stub, and GraphML default (which every element
/// repeats).
pub const MAX_NAME_BYTES: usize = 256;
/// The most routers in one random graph, since every pair of them is tried for a link.
pub const MAX_DOMAIN: u32 = 2000;

/// `text`, unless it is longer than `limit` bytes.
pub fn bounded<'a>(what: &str, text: &'a str, limit: usize) -> Result<&'a str, String> {
    match text.len() {
        bytes if bytes > limit => Err(format!("{what} has at most {limit} bytes, not {bytes}")),
        _ => Ok(text),
    }
}
