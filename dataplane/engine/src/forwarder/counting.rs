//! Counting requests and the scheme's traffic.

use poolcache_tables::{FaceId, NameHash};
use poolcache_wire::Name;

use super::Forwarder;
use super::scope::Scope;
use crate::tier::HOT_COPY;
use crate::{Event, Output};

impl<O: Output> Forwarder<'_, O> {
    /// Counts an Interest as a hit, an aggregation or a miss, and reports `event`. Management
    /// commands and the scheme's own Interests are not requests.
    #[inline(always)]
    pub(super) fn count_request(
        &mut self,
        face: FaceId,
        name: Name<'_>,
        scope: Scope,
        event: Event<'_>,
    ) {
        let counters = &mut self.state.egress.counters;
        if scope.is_management(name) {
            counters.management += 1;
            return;
        }
        match event {
            _ if face == FaceId::SCHEME => return,
            Event::Hit(..) => counters.hits += 1,
            Event::Aggregated(..) => counters.aggregated += 1,
            _ => counters.misses += 1,
        }
        self.out.observe(event);
    }

    /// Counts a request at a pool member, and returns whether it is from another member. `None` if
    /// the pool has no part in the request.
    #[inline(always)]
    pub(super) fn count_in_pool(&mut self, face: FaceId, scope: Scope) -> Option<bool> {
        let pool = self.state.pool.as_mut()?;
        if scope != Scope::Global || face == FaceId::SCHEME || !pool.links.is_member() {
            return None;
        }
        let is_from_member = pool.links.leads_to_member(face);
        *if is_from_member {
            &mut pool.counters.remote_requests
        } else {
            &mut pool.counters.entered
        } += 1;
        Some(is_from_member)
    }

    /// Counts a hit in this member's cache. `tag` is that of the cached packet.
    #[inline(always)]
    pub(super) fn count_hit_in_pool(
        &mut self,
        face: FaceId,
        name: NameHash,
        scope: Scope,
        tag: u64,
    ) {
        let (Some(is_from_member), Some(pool)) =
            (self.count_in_pool(face, scope), &mut self.state.pool)
        else {
            return;
        };
        let is_copy = tag == HOT_COPY;
        if is_from_member {
            pool.counters.remote_hits += 1;
        } else {
            // The processor cannot predict which of the two it is, so this has no branch.
            pool.counters.near_hits += u64::from(is_copy);
            pool.counters.local_hits += u64::from(!is_copy);
            pool.hot.count_hit(name, is_copy);
        }
    }

    /// Counts a packet that the scheme sends on its own account.
    pub(super) fn count_control(&mut self, packet: &[u8]) {
        self.state.egress.counters.control_packets += 1;
        self.state.egress.counters.control_bytes += packet.len() as u64;
    }
}
