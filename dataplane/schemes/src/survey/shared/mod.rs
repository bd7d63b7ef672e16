//! Mechanisms and parameters that several of the survey's schemes have in common.

pub mod message;
pub mod redirect;
pub mod request_window;
pub mod search;

use poolcache_engine::scheme::{Answer, Context, Forward, Miss, Request};
use poolcache_node::NodeInfo;
use poolcache_node::pool::{Member, placement_name};
use poolcache_tables::{BoundedMap, FaceId, Strategy};
use poolcache_wire::{MAX_PACKET, Name, types};
use xxhash_rust::xxh3::xxh3_64;

use crate::Param;

/// A parameter that is a probability, with a default of one half.
pub const fn probability(name: &'static str, summary: &'static str) -> Param {
    Param::number(name, summary, 0.5, (0.0, 1.0))
}

/// A parameter in seconds.
pub const fn seconds(name: &'static str, summary: &'static str, default: f64) -> Param {
    Param::number(name, summary, default, (0.01, 1e8))
}

/// The key of a name in a router's own tables. A CanBePrefix Interest and its Data have the same
/// key.
pub fn name_key(context: &Context<'_>, name: Name<'_>) -> u64 {
    context.key(placement_name(name)).hash.0
}

/// Hashes a name to a number below `choices`, the same at every router.
pub fn hash_to_index(name: Name<'_>, choices: usize) -> usize {
    (xxh3_64(placement_name(name).as_bytes()) % choices as u64) as usize
}

/// Splits a name into the object's name and the segment number, if it ends in one.
pub fn segment_of(name: Name<'_>) -> Option<(Name<'_>, u64)> {
    let (object, last) = name.split_last()?;
    Some((object, last.number(types::SEGMENT)?))
}

/// The members of a router's domain, sorted by name. Empty if the router has no domain.
pub fn members(node: &NodeInfo) -> &[Member] {
    node.domain().map_or(&[], |domain| domain.members())
}

/// Adds one to the request count of a name.
pub fn count_request(counts: &mut BoundedMap<u32>, context: &Context<'_>, name: Name<'_>) {
    let key = name_key(context, name);
    counts.insert(key, counts.get(key).map_or(1, |count| count.saturating_add(1)));
}

/// Answers an Interest with a Nack instead of forwarding it.
pub fn reject(context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
    forward.via.push(FaceId::SCHEME);
    context.refuse(miss.request.key.name);
}

/// Whether this router could keep the Data.
pub fn can_store(context: &Context<'_>, answer: &Answer<'_>) -> bool {
    context.has_cache() && !answer.no_cache
}

/// Whether an Interest may be sent off the path to its producer.
///
/// It needs hops and bytes to spare. It must not be multicast, because then no Nack comes back from
/// a dead end. Its next hops must not include a local application, to which other routers may have
/// no route, or the face that it came from, which other routers would not know to avoid.
fn may_leave_path(miss: &Miss<'_>) -> bool {
    let Request { interest, face, .. } = miss.request;
    interest.hop_limit().is_none_or(|hops| hops >= 32)
        && interest.as_bytes().len() < MAX_PACKET / 2
        && miss.strategy != Strategy::Multicast
        && miss.hops.iter().all(|hop| !hop.face.is_local() && hop.face != face)
}

/// The salt that gives a new nonce to an Interest that starts a new leg at this router.
fn nonce_salt(node: &NodeInfo) -> u32 {
    xxh3_64(node.name.as_bytes()) as u32 | 1
}
