//! Answering an Interest from the content store.
//!
//! The store is a hash table, so it cannot list the names under a prefix. Instead the prefix's
//! shard remembers which longer name answered it last, and a CanBePrefix Interest tries that one,
//! at whichever worker holds it.

use poolcache_tables::{NameHash, NodeId};
use poolcache_wire::LinkHeader;

use super::Turn;
use super::interest::Asked;
use super::scope::Scope;
use crate::pipeline::Message;
use crate::scheme::Plan;
use crate::{Cached, Event, FaceId, Output};

/// Where an Interest looks for cached Data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Search {
    /// Under its own name, then under the longer name that answered it last.
    Everywhere,
    /// Only under this longer name. The Interest is a guest at this worker, and goes home if it misses.
    Only(NameHash),
    /// Only under its own name: the longer one has missed.
    Exact,
}

impl<O: Output> Turn<'_, O> {
    /// Returns whether the Interest is answered, or another worker has it now.
    #[inline(always)]
    pub(super) fn look_up(
        &mut self,
        asked: &Asked<'_>,
        node: Option<NodeId>,
        scope: Scope,
        plan: &Plan,
        search: Search,
    ) -> bool {
        node.is_some_and(
            #[inline(always)]
            |node| self.serve(asked, node, scope, plan),
        ) || asked.packet.can_be_prefix() && self.look_up_longer(asked, scope, plan, search)
    }

    #[inline(never)]
    fn look_up_longer(
        &mut self,
        asked: &Asked<'_>,
        scope: Scope,
        plan: &Plan,
        search: Search,
    ) -> bool {
        let longer = match search {
            Search::Only(longer) => Some(longer),
            Search::Everywhere if asked.packet.implicit_digest().is_none() => {
                self.state.aliases.get(asked.key.hash.0).copied()
            }
            _ => None,
        };
        let Some(longer) = longer else { return false };
        if let Some(owner) = self.state.egress.other_owner(longer) {
            self.state
                .egress
                .hand_over(owner, &Message::Search(*asked.frame, Search::Only(longer)));
            return true;
        }
        let node = self.state.tables.find_under(asked.key.name, longer);
        node.is_some_and(|node| self.serve(asked, node, scope, plan))
    }

    #[cold]
    pub(super) fn return_home(&mut self, asked: &Asked<'_>) {
        if let Some(home) = self.state.egress.other_owner(asked.key.hash) {
            self.state.egress.hand_over(home, &Message::Search(*asked.frame, Search::Exact));
        }
    }

    /// Answers with the packet at `node`, if there is one that will do.
    #[inline(always)]
    fn serve(&mut self, asked: &Asked<'_>, node: NodeId, scope: Scope, plan: &Plan) -> bool {
        let (tables, interest) = (&self.state.tables, asked.packet);
        let is_stale = |copy: Cached<'_>| copy.stamp.fresh_until <= self.state.now;
        let differs = |copy: Cached<'_>| !interest.matches(&copy.data());
        if !tables.is_cached(node)
            || interest.must_be_fresh() && tables.cached(node).is_some_and(is_stale)
            || interest.implicit_digest().is_some() && tables.cached(node).is_some_and(differs)
        {
            return false;
        }
        if self.state.scheme.is_some() {
            return self.serve_by_scheme(asked, node, scope, plan);
        }
        self.reply(asked, node, scope, &[]);
        true
    }

    #[inline(always)]
    pub(super) fn reply(
        &mut self,
        asked: &Asked<'_>,
        node: NodeId,
        scope: Scope,
        scheme_state: &[u8],
    ) {
        let face = asked.frame.face;
        self.count_request(asked, scope, Event::Hit(face, asked.key.name));
        let state = &mut *self.state;
        if let Some(copy) = state.tables.cached(node) {
            let pit_token = asked.header.pit_token;
            let header = LinkHeader { pit_token, scheme_state, ..LinkHeader::default() };
            state.egress.counters.data_out += 1;
            #[allow(unsafe_code)]
            // SAFETY: a turn recalls before it changes the cache, and when it ends.
            unsafe {
                state.egress.lend(self.out, face, &header, copy.packet, FaceId::CONTENT_STORE);
            }
        }
        state.tables.touch(node, state.now);
    }
}
