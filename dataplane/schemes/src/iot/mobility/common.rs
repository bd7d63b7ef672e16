//! What the mobility modes have in common: the Data that they learn from, and their choice of faces.

use poolcache_engine::scheme::Answer;
use poolcache_tables::{FaceId, Instant};
use poolcache_wire::Name;
use smallvec::SmallVec;

use crate::bounds::MAX_DEPTH;
use crate::iot::trailer::Origin;

pub(super) type Faces = SmallVec<[FaceId; 4]>;

/// Incoming Data, with what the layers know about it.
pub(in crate::iot) struct Arrival<'a> {
    pub answer: &'a Answer<'a>,
    /// From the Data's trailer, if its face is trusted.
    pub origin: Option<Origin>,
    /// When the Data expires, if it came straight from one of this node's sensors.
    pub sensor_until: Option<Instant>,
}

/// Where an Interest is to go.
pub(super) enum Choice {
    /// To these faces only.
    Faces(Faces),
    /// To every neighbour, each of which chooses for itself.
    Flood,
    /// To every node, because routes have failed.
    Search,
}

/// A name and its non-empty prefixes, longest first.
pub(super) fn prefixes_longest_first(name: Name<'_>) -> impl Iterator<Item = Name<'_>> {
    let shorter = name.prefixes().filter(|p| *p != name && !p.is_empty()).take(MAX_DEPTH);
    shorter.chain([name]).collect::<SmallVec<[_; 8]>>().into_iter().rev()
}
