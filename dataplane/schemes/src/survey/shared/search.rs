//! Following leads from router to router to a cached copy, with the way back after a miss.
//!
//! A search ends in a hit or in a Nack, which wipes the leads that it passes; the router that began
//! it then asks upstream. Each count of hops left is a leg of its own, and waits only for a lower
//! one, so leads that run in a circle cost some hops and no more.

use std::time::Duration;

use poolcache_engine::scheme::{Answer, Context, Forward, HopState, Miss, Plan, Request};
use poolcache_tables::{BoundedMap, FaceId, Instant};
use poolcache_wire::Name;

use super::detour::turn_away;
use super::{may_stray, salt, seconds, topic};
use crate::bounds::TABLE;
use crate::{Param, Params};

pub const TIMEOUT: Param = seconds(
    "timeout",
    "Seconds for which a way to a copy is trusted after it was learnt or last worked",
    300.0,
);

/// The first byte of hop state. The second is the number of hops left.
const SEARCH: u8 = 4;
pub const MAX_HOPS: u8 = 16;

// Notes. The lowest byte is the number of hops left.
const SEARCHING: u64 = 1 << 8;
/// A search began here for it.
pub const BEGAN: u64 = 1 << 9;

/// Where a copy may be.
#[derive(Clone, Copy)]
pub struct Lead {
    pub face: FaceId,
    /// A distance, which means what the scheme says.
    pub hops: u8,
    expires: Instant,
}

pub struct Leads {
    leads: BoundedMap<Lead>,
    timeout: Duration,
    searches: u64,
    failures: u64,
}

/// Whether the Interest is part of a search that began elsewhere.
pub fn is_search(request: &Request<'_>) -> bool {
    request.note & SEARCHING != 0
}

/// The faces that wait for Data other than for a search.
pub fn requesters(answer: &Answer<'_>) -> impl Iterator<Item = FaceId> {
    answer
        .waiting
        .iter()
        .filter(|waiting| waiting.note & SEARCHING == 0)
        .map(|waiting| waiting.face)
}

/// Gives a search its leg. A stranger's goes no further than this cache.
pub fn arrive(context: &Context<'_>, request: &Request<'_>, plan: &mut Plan) {
    if let [SEARCH, left] = *request.state {
        let left = if context.node().is_peer(request.face) { left.min(MAX_HOPS) } else { 0 };
        plan.note = SEARCHING | u64::from(left);
        plan.leg = plan.note;
    }
}

impl Leads {
    pub fn new(params: &Params) -> Self {
        let leads = BoundedMap::new(params.count(&TABLE));
        Self { leads, timeout: params.duration(&TIMEOUT), searches: 0, failures: 0 }
    }

    pub fn get(&self, context: &Context<'_>, name: Name<'_>) -> Option<Lead> {
        self.leads.get(topic(context, name)).copied().filter(|lead| context.now() < lead.expires)
    }

    pub fn set(&mut self, context: &Context<'_>, name: Name<'_>, face: FaceId, hops: u8) {
        self.leads.insert(
            topic(context, name),
            Lead { face, hops, expires: context.now() + self.timeout },
        );
    }

    /// Forgets the lead for a name if it points at `face`, and returns it.
    pub fn wipe(&mut self, context: &Context<'_>, name: Name<'_>, face: FaceId) -> Option<Lead> {
        self.get(context, name).filter(|lead| lead.face == face)?;
        self.leads.remove(topic(context, name))
    }

    /// Renews the lead that brought this Data, if one did, and returns it.
    pub fn confirm(&mut self, context: &Context<'_>, answer: &Answer<'_>) -> Option<Lead> {
        let lead = self.get(context, answer.key.name).filter(|lead| lead.face == answer.face)?;
        self.set(context, answer.key.name, lead.face, lead.hops);
        Some(lead)
    }

    /// Carries a search on, or begins one if there is a lead that `is_worthwhile`. Only the first
    /// Interest of an entry does, so a retransmission gets past a neighbour that has fallen silent.
    pub fn steer(
        &mut self,
        context: &mut Context<'_>,
        miss: &Miss<'_>,
        forward: &mut Forward,
        is_worthwhile: impl FnOnce(&Lead) -> bool,
    ) {
        let (node, request) = (context.node(), &miss.request);
        let lead = self.get(context, request.key.name);
        let lead = lead.filter(|lead| lead.face != request.face && node.is_peer(lead.face));
        if is_search(request) {
            match lead.zip((request.note as u8).checked_sub(1)) {
                Some((lead, left)) => {
                    forward.via.push(lead.face);
                    forward.state = HopState::from_iter([SEARCH, left]);
                }
                None => turn_away(context, miss, forward),
            }
        } else if let Some(lead) = lead.filter(is_worthwhile)
            && !(miss.joined || miss.again)
            && request.interest.hints().next().is_none()
            && miss.hops.iter().all(|hop| hop.face != lead.face)
            && may_stray(miss)
        {
            self.searches += 1;
            forward.via.push(lead.face);
            forward.state = HopState::from_iter([SEARCH, MAX_HOPS]);
            forward.nonce_salt = salt(node);
            forward.note |= BEGAN;
        }
    }

    /// Takes a Nack, and says whether to ask upstream now. The Interest at hand may have joined the
    /// one that began the search, so the face tells and not the note.
    pub fn refused(&mut self, context: &Context<'_>, request: &Request<'_>, by: FaceId) -> bool {
        self.wipe(context, request.key.name, by);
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
