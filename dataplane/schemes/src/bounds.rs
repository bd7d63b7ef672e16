//! Limits on memory and work that several schemes share.

use poolcache_wire::Name;

use crate::Param;

pub(crate) const TABLE: Param =
    Param::whole("table", "The most names that a router keeps a record of", 65536, (1, 1 << 24));

/// Schemes track only this many prefixes of a name, which bounds the work for one packet.
pub(crate) const MAX_DEPTH: usize = 16;

/// The names of the Interests that Data may answer: its first [`MAX_DEPTH`] prefixes, and its name.
pub(crate) fn matching_names(name: Name<'_>) -> impl Iterator<Item = Name<'_>> {
    name.prefixes().take(MAX_DEPTH).chain([name])
}
