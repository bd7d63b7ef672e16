//! Mechanisms and parameters that several of the survey's schemes have in common.

pub mod detour;
pub mod letter;
pub mod records;
pub mod search;

use poolcache_engine::scheme::{Answer, Context, Miss, Request};
use poolcache_node::NodeInfo;
use poolcache_node::pool::{Member, placement_name};
use poolcache_tables::Strategy;
use poolcache_wire::{MAX_PACKET, Name, types};
use xxhash_rust::xxh3::xxh3_64;

use crate::Param;

/// A parameter that is a probability, one half unless given.
pub const fn chance(name: &'static str, summary: &'static str) -> Param {
    Param::number(name, summary, 0.5, (0.0, 1.0))
}

/// A parameter in seconds.
pub const fn seconds(name: &'static str, summary: &'static str, default: f64) -> Param {
    Param::number(name, summary, default, (0.01, 1e8))
}

/// The key of a name in a router's own records. A CanBePrefix Interest shares it with its answer.
pub fn topic(context: &Context<'_>, name: Name<'_>) -> u64 {
    context.key(placement_name(name)).hash.0
}

/// A number below `choices` that every router derives from a name.
pub fn share_of(name: Name<'_>, choices: usize) -> usize {
    (xxh3_64(placement_name(name).as_bytes()) % choices as u64) as usize
}

/// The object that a name is a segment of, and its number.
pub fn segment_of(name: Name<'_>) -> Option<(Name<'_>, u64)> {
    let (object, last) = name.split_last()?;
    Some((object, last.number(types::SEGMENT)?))
}

/// The members of a router's domain, by name. None if it is on its own.
pub fn members(node: &NodeInfo) -> &[Member] {
    node.domain().map_or(&[], |domain| domain.members())
}

/// Whether this router could keep the Data.
pub fn can_store(context: &Context<'_>, answer: &Answer<'_>) -> bool {
    context.has_cache() && !answer.no_cache
}

/// Whether an Interest can afford a longer way. It must have hops and bytes to spare, and a Nack
/// must come back from a dead end, which under multicast none does. Other routers may know no way
/// to an application on this machine, and would not know to spare a face that also produces the name.
fn may_stray(miss: &Miss<'_>) -> bool {
    let Request { interest, face, .. } = miss.request;
    interest.hop_limit().is_none_or(|hops| hops >= 32)
        && interest.as_bytes().len() < MAX_PACKET / 2
        && miss.strategy != Strategy::Multicast
        && miss.hops.iter().all(|hop| !hop.face.is_local() && hop.face != face)
}

/// Gives the legs that begin at this router a nonce of their own.
fn salt(node: &NodeInfo) -> u32 {
    xxh3_64(node.name.as_bytes()) as u32 | 1
}
