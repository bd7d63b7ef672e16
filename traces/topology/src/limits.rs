//! How large a map may be. The largest published ones have some 100,000 nodes.

/// Of a file or a generator, and the most hosts of one role that are added.
pub const MAX_NODES: usize = 2_000_000;
/// Of a file or a generator.
pub const MAX_LINKS: usize = 10_000_000;
/// Of all producers in a file.
pub const MAX_PREFIXES: usize = 100_000;
/// Of a prefix as it is written, which leaves room in a packet for the rest of a name and the content.
pub const MAX_PREFIX_BYTES: usize = 1024;
/// Of the name of a node, a pool or a stub, of a label, and of a default that every element repeats.
pub const MAX_NAME_BYTES: usize = 256;
/// Of one random graph, in which every pair of routers is tried for a link.
pub const MAX_DOMAIN: u32 = 2000;

/// `text`, unless it is longer than `limit` bytes.
pub fn bounded<'a>(what: &str, text: &'a str, limit: usize) -> Result<&'a str, String> {
    match text.len() {
        bytes if bytes > limit => Err(format!("{what} has at most {limit} bytes, not {bytes}")),
        _ => Ok(text),
    }
}
