//! The Interest pipelines, in the order of NFD's `daemon/fw/forwarder.cpp`.
//!
//! ```text
//! on_incoming_interest             hop limit and scope, Dead Nonce List, PIT lookup; then one of:
//! ├─ on_pending_interest           duplicate nonce, in-record
//! │  └─ after_receive_interest     the strategy suppresses it, or goes on as below
//! ├─ on_content_store_hit          send the Data
//! └─ on_content_store_miss         PIT insert; it may first wait for another worker or the pool
//!    └─ after_receive_interest     the strategy chooses next hops, or sends a Nack
//!       └─ on_outgoing_interest    hop limit, out-record, send
//! ```

use poolcache_tables::{
    Cached, Downstream, EntryId, FaceId, LinkType, NameId, OutRecord, Route, Selector,
};
use poolcache_wire::{Interest, LinkHeader, MAX_PACKET, NackReason, Nonce, Rewrite};
use rand::Rng;

use super::Forwarder;
use super::packet::{IncomingInterest, PendingInterest, lifetime_ms};
use super::scope::Scope;
use super::strategy::{Outcome, first_out_record};
use crate::scheme::{Forward, Plan};
use crate::tier::LookupState;
use crate::{DropReason, Event, Output};

impl<'t, O: Output> Forwarder<'t, O> {
    /// `route` is the name's FIB entry, if the burst has looked it up already.
    #[inline(always)]
    pub(super) fn on_incoming_interest(
        &mut self,
        incoming: &IncomingInterest<'_>,
        route: Option<&Route<'t>>,
    ) {
        let scope = Scope::of(incoming.key.name);
        if let Err(reason) = check_hop_limit_and_scope(incoming, scope) {
            return self.state.egress.drop(reason);
        }
        let (node, is_pending) = self.find_name(incoming);
        if self.has_dead_nonce(incoming) {
            return self.reject_interest(incoming, DropReason::Loop);
        }
        let mut plan = Plan::default();
        if self.state.scheme.is_some() {
            let Some(chosen) = self.scheme_on_interest(incoming, scope) else { return };
            plan = chosen;
        }
        if is_pending && let Some(entry) = self.find_pit_entry(incoming, node, &plan) {
            self.on_pending_interest(incoming, entry, scope, &plan);
        } else if !self.answer_from_content_store(incoming, node, scope, &plan) {
            self.on_content_store_miss(incoming, node, route, scope, &plan);
        }
    }

    /// The Interest joins a PIT entry. The strategy decides whether to send it upstream again.
    #[inline(never)]
    fn on_pending_interest(
        &mut self,
        incoming: &IncomingInterest<'_>,
        entry: EntryId,
        scope: Scope,
        plan: &Plan,
    ) {
        let (from, name) = (self.downstream(incoming, plan), incoming.key.name);
        if self.has_duplicate_nonce(entry, from.face, from.nonce) {
            return self.reject_interest(incoming, DropReason::Loop);
        }
        if !self.share_or_end_wait(entry, incoming) {
            let node = self.state.tables.find(incoming.key);
            return self.on_content_store_miss(incoming, node, None, scope, plan);
        }
        if self.state.tables.in_records(entry).all(|record| record.face != from.face) {
            self.out.observe(Event::Joined(from.face, name));
        }
        if self.state.tables.add_in_record(entry, &from).is_err() {
            return self.reject_interest(incoming, DropReason::PitFull);
        }
        self.count_in_pool(from.face, scope);
        let pending =
            PendingInterest { joined: true, ..PendingInterest::first(incoming, &from, scope) };
        let outcome = match LookupState::is_waiting(self.state.tables.entry(entry)) {
            true => Outcome::Suppressed,
            false => self.after_receive_interest(entry, &pending, None),
        };
        let event = match outcome {
            Outcome::Suppressed => Event::Aggregated(from.face, name),
            Outcome::Sent | Outcome::NoRoute => Event::Miss(from.face, name),
        };
        self.count_request(from.face, name, scope, event);
    }

    /// Sends the cached Data of `node` to the Interest's face, and tells the policy of the use.
    #[inline(always)]
    pub(super) fn on_content_store_hit(
        &mut self,
        incoming: &IncomingInterest<'_>,
        node: NameId,
        scope: Scope,
        scheme_state: &[u8],
    ) {
        let (face, name) = (incoming.frame.face, incoming.key.name);
        self.count_request(face, name, scope, Event::Hit(face, name));
        let state = &mut *self.state;
        if let Some(copy) = state.tables.cached(node) {
            let pit_token = incoming.header.pit_token;
            let header = LinkHeader { pit_token, scheme_state, ..LinkHeader::default() };
            state.egress.counters.data_out += 1;
            #[allow(unsafe_code)]
            // SAFETY: the forwarder recalls loans before the cache changes, and on drop.
            unsafe {
                state.egress.lend(self.out, face, &header, copy.packet, FaceId::CONTENT_STORE);
            }
        }
        state.tables.touch(node, state.now);
    }

    /// The Interest gets a new PIT entry. It waits for another worker or the pool, or goes upstream.
    #[inline(never)]
    fn on_content_store_miss(
        &mut self,
        incoming: &IncomingInterest<'_>,
        node: Option<NameId>,
        route: Option<&Route<'t>>,
        scope: Scope,
        plan: &Plan,
    ) {
        let from = self.downstream(incoming, plan);
        let selector = self.selector(incoming.packet, plan);
        let Ok(entry) = self.state.tables.add_entry(incoming.key.hash, node, selector, &from)
        else {
            return self.reject_interest(incoming, DropReason::PitFull);
        };
        let pending = PendingInterest::first(incoming, &from, scope);
        if selector.can_be_prefix {
            self.state.tables.entry_mut(entry).depth = self.state.prefixes.add(incoming.key);
            if plan.lookup && self.ask_other_shard(entry, &pending, incoming.key) {
                return;
            }
        }
        let (face, name) = (from.face, incoming.key.name);
        self.count_request(face, name, scope, Event::Miss(face, name));
        if self.state.has_scheme_or_pool {
            self.ask_pool_or_forward(entry, &pending, route, plan.lookup);
        } else {
            self.after_receive_interest(entry, &pending, route);
        }
    }

    /// Sets the out-record and sends the Interest to `face`. `forward` has the scheme's changes.
    #[inline(always)]
    pub(super) fn on_outgoing_interest(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        face: FaceId,
        suppression_ms: u16,
        forward: Option<&Forward>,
    ) {
        let (state, interest) = (&mut *self.state, pending.from.interest);
        if interest.hop_limit() == Some(1) && !face.is_local() {
            return state.egress.drop(DropReason::LastHop);
        }
        let nonce = salted(pending.from.nonce, forward.map_or(0, |forward| forward.nonce_salt));
        let rewrite = rewrite_for(interest, nonce, forward);
        let mut packet = interest.as_bytes();
        if rewrite != Rewrite::default() {
            state.rewritten.clear();
            rewrite.apply(interest, &mut state.rewritten);
            packet = &state.rewritten;
            if packet.len() > MAX_PACKET {
                return state.egress.drop(DropReason::TooLarge);
            }
        }
        let record =
            OutRecord { suppression_ms, ..first_out_record(interest, nonce, face, state.now) };
        state.tables.set_out_record(entry, record);
        // A scheme that is its own upstream has seen the Interest already.
        if face != FaceId::SCHEME {
            let scheme_state = forward.map_or(&[][..], |forward| &forward.state);
            let congestion_mark = pending.congestion_mark;
            let header = LinkHeader { scheme_state, congestion_mark, ..LinkHeader::default() };
            state.egress.counters.interests_out += 1;
            state.egress.send(self.out, face, &header, packet, pending.from.face);
        }
    }
}

// The steps of the pipelines above, in the order of their use.
impl<O: Output> Forwarder<'_, O> {
    /// Finds the name's node, which the PIT and the content store share, and says whether it had PIT
    /// entries. Expired entries are removed first, so that their nonces are in the Dead Nonce List.
    #[inline(always)]
    fn find_name(&mut self, incoming: &IncomingInterest<'_>) -> (Option<NameId>, bool) {
        let mut node = self.state.tables.confirm(incoming.key, incoming.guess);
        let is_pending = node.is_some_and(|node| self.state.tables.is_pending(node));
        if is_pending {
            node = self.state.expire_name(incoming.key);
        }
        (node, is_pending)
    }

    #[inline(always)]
    fn has_dead_nonce(&self, incoming: &IncomingInterest<'_>) -> bool {
        let is_dead =
            |nonce| self.state.dead_nonces.contains(incoming.key.hash, nonce, self.state.now);
        incoming.packet.nonce().is_some_and(is_dead)
    }

    fn find_pit_entry(
        &self,
        incoming: &IncomingInterest<'_>,
        node: Option<NameId>,
        plan: &Plan,
    ) -> Option<EntryId> {
        let (tables, selector) = (&self.state.tables, self.selector(incoming.packet, plan));
        tables.entries(node?).find(|&entry| tables.entry(entry).selector == selector)
    }

    /// What tells the Interest's PIT entry from the others of its name.
    #[inline(always)]
    fn selector(&self, interest: &Interest<'_>, plan: &Plan) -> Selector {
        let has_digest = interest.implicit_digest().is_some();
        let is_plain = !has_digest && plan.leg == 0 && interest.hints().as_bytes().is_empty();
        Selector {
            variant: if is_plain { 0 } else { self.variant(interest, plan) },
            can_be_prefix: interest.can_be_prefix() && !has_digest,
            must_be_fresh: interest.must_be_fresh(),
            has_digest,
        }
    }

    /// Hashes the remaining hints, the implicit digest and the scheme's leg. Interests that differ
    /// in these take different paths or want different Data, so they must not share a PIT entry.
    fn variant(&self, interest: &Interest<'_>, plan: &Plan) -> u64 {
        let hasher = &self.state.hasher;
        let hints = interest.hints().skip(self.hints_to_drop(interest, plan.drop_hints));
        let hints = hints.fold(0, |hash, hint| hasher.hash_value((hash, hint)));
        match (hints, interest.implicit_digest(), plan.leg) {
            (0, None, 0) => 0,
            parts => hasher.hash_value(parts),
        }
    }

    /// Looks for the name itself and then, with CanBePrefix, for its alias. Returns whether that has
    /// led to [`on_content_store_hit`](Self::on_content_store_hit).
    #[inline(always)]
    fn answer_from_content_store(
        &mut self,
        incoming: &IncomingInterest<'_>,
        node: Option<NameId>,
        scope: Scope,
        plan: &Plan,
    ) -> bool {
        plan.lookup
            && self.state.serves
            && (node.is_some_and(
                #[inline(always)]
                |node| self.answer_if_usable(incoming, node, scope, plan),
            ) || incoming.packet.can_be_prefix() && self.answer_by_alias(incoming, scope, plan))
    }

    #[inline(never)]
    fn answer_by_alias(
        &mut self,
        incoming: &IncomingInterest<'_>,
        scope: Scope,
        plan: &Plan,
    ) -> bool {
        let longer =
            self.alias_of(incoming.key).filter(|_| incoming.packet.implicit_digest().is_none());
        let node =
            longer.and_then(|longer| self.state.tables.find_under(incoming.key.name, longer));
        node.is_some_and(|node| self.answer_if_usable(incoming, node, scope, plan))
    }

    /// Answers with the cached Data of `node`, if it satisfies the Interest and the scheme agrees.
    #[inline(always)]
    fn answer_if_usable(
        &mut self,
        incoming: &IncomingInterest<'_>,
        node: NameId,
        scope: Scope,
        plan: &Plan,
    ) -> bool {
        let (tables, interest) = (&self.state.tables, incoming.packet);
        let is_stale = |copy: Cached<'_>| copy.stamp.fresh_until <= self.state.now;
        let differs = |copy: Cached<'_>| !interest.matches(&copy.data());
        if !tables.is_cached(node)
            || interest.must_be_fresh() && tables.cached(node).is_some_and(is_stale)
            || interest.implicit_digest().is_some() && tables.cached(node).is_some_and(differs)
        {
            return false;
        }
        if self.state.has_scheme_or_pool {
            if self.state.scheme.is_some() {
                return self.scheme_on_hit(incoming, node, scope, plan);
            }
            self.count_hit_in_pool(incoming.frame.face, incoming.key.hash, scope, tables.tag(node));
        }
        self.on_content_store_hit(incoming, node, scope, &[]);
        true
    }

    /// The contents of the Interest's in-record. An Interest without a nonce gets a random one.
    #[inline(always)]
    fn downstream<'a>(&mut self, incoming: &IncomingInterest<'a>, plan: &Plan) -> Downstream<'a> {
        Downstream {
            face: incoming.frame.face,
            nonce: incoming.packet.nonce().unwrap_or_else(|| Nonce(self.state.rng.random())),
            expires: self.state.now.plus_ms(lifetime_ms(incoming.packet)),
            note: plan.note,
            interest: incoming.packet,
            pit_token: incoming.header.pit_token,
            scheme_state: incoming.header.scheme_state,
            spent_hints: plan.drop_hints as u16,
        }
    }

    /// A repeated nonce is a loop, unless a point-to-point face is retransmitting its own.
    fn has_duplicate_nonce(&self, entry: EntryId, face: FaceId, nonce: Nonce) -> bool {
        let tables = &self.state.tables;
        let waiting = || tables.in_records(entry).filter(|record| record.nonce == nonce);
        let repeats =
            face.link_type() == LinkType::PointToPoint && waiting().any(|r| r.face == face);
        !repeats
            && (waiting().next().is_some() || tables.out_records(entry).any(|r| r.nonce == nonce))
    }

    /// If the entry waits for a lookup that this Interest cannot wait for, forwards the entry now.
    /// Returns false if that has removed the entry.
    #[inline(always)]
    fn share_or_end_wait(&mut self, entry: EntryId, incoming: &IncomingInterest<'_>) -> bool {
        if let LookupState::Waiting(slot) = LookupState::of(self.state.tables.entry(entry))
            && !self.may_share_wait(slot, incoming)
        {
            self.cut_wait_short(slot);
            return self.state.tables.entry_if_used(entry).is_some();
        }
        true
    }

    /// Drops an Interest that has looped or does not fit the PIT, and sends a Nack.
    #[cold]
    fn reject_interest(&mut self, incoming: &IncomingInterest<'_>, reason: DropReason) {
        let nack = match reason {
            DropReason::Loop => NackReason::Duplicate,
            _ => NackReason::Congestion,
        };
        self.state.egress.drop(reason);
        self.state.egress.nack(
            self.out,
            incoming.frame.face,
            incoming.packet,
            incoming.header.pit_token,
            nack,
        );
    }
}

/// Checks the hop limit and the scope, and refuses a NextHopFaceId that the driver has not allowed.
#[inline(always)]
fn check_hop_limit_and_scope(
    incoming: &IncomingInterest<'_>,
    scope: Scope,
) -> Result<(), DropReason> {
    if incoming.packet.hop_limit() == Some(0) {
        Err(DropReason::HopLimit)
    } else if !scope.admits(incoming.frame.face) {
        Err(DropReason::Scope)
    } else if incoming.header.next_hop_face.is_some() && incoming.frame.via.is_none() {
        Err(DropReason::NextHopRefused)
    } else {
        Ok(())
    }
}

/// The changes that an Interest needs before it is sent. Most Interests need none.
#[inline(always)]
fn rewrite_for<'a>(
    interest: &Interest<'_>,
    nonce: Nonce,
    forward: Option<&'a Forward>,
) -> Rewrite<'a> {
    Rewrite {
        nonce: (interest.nonce() != Some(nonce)).then_some(nonce),
        spend_hop: interest.hop_limit().is_some(),
        drop_hints: forward.map_or(0, |forward| forward.drop_hints),
        first_hint: forward.and_then(|forward| Some(forward.first_hint.as_deref()?.as_name())),
    }
}

/// Derives a new nonce from only the nonce and the salt, so a retransmission keeps its nonce.
#[inline(always)]
fn salted(nonce: Nonce, salt: u32) -> Nonce {
    if salt == 0 {
        nonce
    } else {
        Nonce((nonce.0 ^ salt).wrapping_mul(0x9e37_79b1).rotate_left(15))
    }
}
