//! Bounds that several schemes share.

use crate::Param;

pub(crate) const TABLE: Param =
    Param::whole("table", "The most names that a router keeps a record of", 65536, (1, 1 << 24));

/// Longer prefixes of a name leave no trace in a scheme's records, which bounds the work for one packet.
pub(crate) const MAX_DEPTH: usize = 16;
