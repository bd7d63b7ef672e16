//! Searches for a cached copy by following trails. A trail is a router's record of the face behind
//! which a copy should be.
//!
//! A search ends in a hit or a Nack. The Nack erases the trails on its way back, and the router
//! that started the search then asks upstream. Each value of the search's hop limit has its own PIT
//! entry, which waits only for a lower one. So trails that form a loop cost some hops, but cannot
//! block an Interest.

use std::time::Duration;

use poolcache_engine::scheme::{Answer, Context, Forward, HopState, Miss, Plan, Request};
use poolcache_tables::{BoundedMap, FaceId, Instant};
use poolcache_wire::Name;

use super::{may_leave_path, name_key, nonce_salt, reject, seconds};
use crate::bounds::TABLE;
use crate::{Param, Params};

pub const TIMEOUT: Param = seconds(
    "timeout",
    "Seconds for which a way to a copy is trusted after it was learnt or last worked",
    300.0,
);

/// The first byte of a search's hop state. The second is the number of hops left.
const SEARCH: u8 = 4;
pub const MAX_HOPS: u8 = 16;

// Note bits. The note's lowest byte is the number of hops left.
/// The Interest is part of a search that another router started.
const SEARCHING: u64 = 1 << 8;
/// This router started a search for the Interest.
pub const STARTED_SEARCH: u64 = 1 << 9;

/// The direction in which a copy may be found.
#[derive(Clone, Copy)]
pub struct Trail {
    pub face: FaceId,
    /// A distance. Each scheme defines what it is measured to.
    pub hops: u8,
    expires: Instant,
}

/// A router's trails, by name.
pub struct Trails {
    trails: BoundedMap<Trail>,
    timeout: Duration,
    searches: u64,
    failures: u64,
}

/// Whether the Interest is part of a search that began elsewhere.
pub fn is_search(request: &Request<'_>) -> bool {
    request.note & SEARCHING != 0
}

/// The faces that wait for the Data with an ordinary Interest, not a search.
pub fn requesters(answer: &Answer<'_>) -> impl Iterator<Item = FaceId> {
    answer
        .waiting
        .iter()
        .filter(|waiting| waiting.note & SEARCHING == 0)
        .map(|waiting| waiting.face)
}

/// Gives an incoming search its own PIT entry. A search from a face that is not a peer gets no
/// hops, so it ends at this cache.
pub fn on_interest(context: &Context<'_>, request: &Request<'_>, plan: &mut Plan) {
    if let [SEARCH, left] = *request.state {
        let left = if context.node().is_peer(request.face) { left.min(MAX_HOPS) } else { 0 };
        plan.note = SEARCHING | u64::from(left);
        plan.leg = plan.note;
    }
}

impl Trails {
    pub fn new(params: &Params) -> Self {
        let trails = BoundedMap::new(params.count(&TABLE));
        Self { trails, timeout: params.duration(&TIMEOUT), searches: 0, failures: 0 }
    }

    pub fn get(&self, context: &Context<'_>, name: Name<'_>) -> Option<Trail> {
        self.trails
            .get(name_key(context, name))
            .copied()
            .filter(|trail| context.now() < trail.expires)
    }

    pub fn set(&mut self, context: &Context<'_>, name: Name<'_>, face: FaceId, hops: u8) {
        let trail = Trail { face, hops, expires: context.now() + self.timeout };
        self.trails.insert(name_key(context, name), trail);
    }

    /// Removes and returns the trail for a name, if it points at `face`.
    pub fn remove(&mut self, context: &Context<'_>, name: Name<'_>, face: FaceId) -> Option<Trail> {
        self.get(context, name).filter(|trail| trail.face == face)?;
        self.trails.remove(name_key(context, name))
    }

    /// Renews and returns the trail for this Data, if it points at the face that the Data came
    /// from.
    pub fn renew(&mut self, context: &Context<'_>, answer: &Answer<'_>) -> Option<Trail> {
        let trail = self.get(context, answer.key.name).filter(|trail| trail.face == answer.face)?;
        self.set(context, answer.key.name, trail.face, trail.hops);
        Some(trail)
    }

    /// Continues a search, or starts one if there is a trail that `is_worthwhile`. Only the first
    /// Interest of a PIT entry starts one, so a retransmission avoids a neighbour that does not
    /// answer.
    pub fn on_miss(
        &mut self,
        context: &mut Context<'_>,
        miss: &Miss<'_>,
        forward: &mut Forward,
        is_worthwhile: impl FnOnce(&Trail) -> bool,
    ) {
        let (node, request) = (context.node(), &miss.request);
        let trail = self.get(context, request.key.name);
        let trail = trail.filter(|trail| trail.face != request.face && node.is_peer(trail.face));
        if is_search(request) {
            match trail.zip((request.note as u8).checked_sub(1)) {
                Some((trail, left)) => {
                    forward.via.push(trail.face);
                    forward.state = HopState::from_iter([SEARCH, left]);
                }
                None => reject(context, miss, forward),
            }
        } else if let Some(trail) = trail.filter(is_worthwhile)
            && !(miss.joined || miss.again)
            && request.interest.hints().next().is_none()
            && miss.hops.iter().all(|hop| hop.face != trail.face)
            && may_leave_path(miss)
        {
            self.searches += 1;
            forward.via.push(trail.face);
            forward.state = HopState::from_iter([SEARCH, MAX_HOPS]);
            forward.nonce_salt = nonce_salt(node);
            forward.note |= STARTED_SEARCH;
        }
    }

    /// Handles a Nack, and returns whether a search from this router has failed, so that the
    /// Interest should go upstream. The Nack's face decides that, not the note, because this
    /// Interest may only have joined the one that started the search.
    pub fn on_nack(&mut self, context: &Context<'_>, request: &Request<'_>, by: FaceId) -> bool {
        self.remove(context, request.key.name, by);
        let has_failed = !is_search(request)
            && request.interest.hints().next().is_none()
            && context.next_hops(request.key.name).iter().all(|hop| hop.face != by);
        self.failures += u64::from(has_failed);
        has_failed
    }

    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("searches", self.searches), ("failed_searches", self.failures)]
    }
}
