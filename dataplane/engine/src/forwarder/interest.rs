//! The way of an Interest: checks, the PIT, the content store, and upstream.

use poolcache_tables::{Downstream, EntryId, FaceId, LinkType, NodeId, Route, Selector};
use poolcache_wire::{Interest, NackReason, Name, Nonce};
use rand::Rng;

use super::Forwarder;
use super::packet::{IncomingInterest, PendingInterest, lifetime_ms};
use super::scope::Scope;
use super::strategy::Outcome;
use crate::scheme::Plan;
use crate::tier::LookupState;
use crate::{DropReason, Event, Output};

impl<'t, O: Output> Forwarder<'t, O> {
    /// `route` is that of the name, if it was looked up ahead.
    #[inline(always)]
    pub(super) fn on_incoming_interest(
        &mut self,
        incoming: &IncomingInterest<'_>,
        route: Option<&Route<'t>>,
    ) {
        let (interest, scope) = (incoming.packet, Scope::of(incoming.key.name));
        if let Err(reason) = check(incoming, scope) {
            return self.state.egress.drop(reason);
        }
        let mut node = self.state.tables.confirm(incoming.key, incoming.guess);
        let is_pending = node.is_some_and(|node| self.state.tables.is_pending(node));
        if is_pending {
            node = self.state.expire_name(incoming.key);
        }
        if interest
            .nonce()
            .is_some_and(|n| self.state.dead.contains(incoming.key.hash, n, self.state.now))
        {
            return self.refuse_interest(incoming, DropReason::Loop);
        }
        let mut plan = Plan::default();
        if self.state.scheme.is_some() {
            let Some(chosen) = self.scheme_on_interest(incoming, scope) else { return };
            plan = chosen;
        }
        if is_pending && let Some(entry) = self.find_pit_entry(incoming, node, &plan) {
            return self.on_pending_interest(incoming, entry, scope, &plan);
        }
        if !(plan.lookup
            && self.state.serves
            && self.answer_from_content_store(incoming, node, scope, &plan))
        {
            self.on_content_store_miss(incoming, node, route, scope, &plan);
        }
    }

    fn find_pit_entry(
        &self,
        incoming: &IncomingInterest<'_>,
        node: Option<NodeId>,
        plan: &Plan,
    ) -> Option<EntryId> {
        let (tables, selector) = (&self.state.tables, self.selector(incoming.packet, plan));
        tables.entries(node?).find(|&entry| tables.entry(entry).selector == selector)
    }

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

    /// Interests that go different ways must not wait for each other, so hints tell entries apart.
    fn variant(&self, interest: &Interest<'_>, plan: &Plan) -> u64 {
        let hasher = &self.state.hasher;
        let hints = interest.hints().skip(self.hints_to_drop(interest, plan.drop_hints));
        let hints = hints.fold(0, |hash, hint| hasher.hash_value((hash, hint)));
        match (hints, interest.implicit_digest(), plan.leg) {
            (0, None, 0) => 0,
            parts => hasher.hash_value(parts),
        }
    }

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

    /// Nothing here answers the Interest and nobody waits for the same: it gets a new entry, which
    /// waits for a lookup elsewhere or is forwarded.
    #[inline(never)]
    fn on_content_store_miss(
        &mut self,
        incoming: &IncomingInterest<'_>,
        node: Option<NodeId>,
        route: Option<&Route<'t>>,
        scope: Scope,
        plan: &Plan,
    ) {
        let (from, selector) =
            (self.downstream(incoming, plan), self.selector(incoming.packet, plan));
        let Ok(entry) = self.state.tables.add_entry(incoming.key.hash, node, selector, &from)
        else {
            return self.refuse_interest(incoming, DropReason::PitFull);
        };
        let pending = PendingInterest::first(incoming, &from, scope);
        if selector.can_be_prefix {
            let depth = self.state.prefixes.add(incoming.key);
            self.state.tables.entry_mut(entry).depth = depth;
            if plan.lookup && self.ask_other_shard(entry, &pending, incoming.key) {
                return;
            }
        }
        self.count_request(
            from.face,
            incoming.key.name,
            scope,
            Event::Miss(from.face, incoming.key.name),
        );
        if self.state.has_scheme_or_pool {
            self.ask_pool_or_forward(entry, &pending, route, plan.lookup);
        } else {
            self.after_receive_interest(entry, &pending, route);
        }
    }

    /// The Interest waits with earlier ones. The strategy decides whether to ask upstream again.
    #[inline(never)]
    fn on_pending_interest(
        &mut self,
        incoming: &IncomingInterest<'_>,
        entry: EntryId,
        scope: Scope,
        plan: &Plan,
    ) {
        let (from, name) = (self.downstream(incoming, plan), incoming.key.name);
        if self.has_looped(entry, from.face, from.nonce) {
            return self.refuse_interest(incoming, DropReason::Loop);
        }
        if let LookupState::Waiting(slot) = LookupState::of(self.state.tables.entry(entry))
            && !self.may_share_wait(slot, incoming)
        {
            self.cut_wait_short(slot);
            if self.state.tables.entry_if_used(entry).is_none() {
                return self.on_content_store_miss(
                    incoming,
                    self.state.tables.find(incoming.key),
                    None,
                    scope,
                    plan,
                );
            }
        }
        if self.state.tables.in_records(entry).all(|record| record.face != from.face) {
            self.out.observe(Event::Joined(from.face, name));
        }
        if self.state.tables.join(entry, &from).is_err() {
            return self.refuse_interest(incoming, DropReason::PitFull);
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

    /// A single peer that repeats its own nonce is retransmitting; any other repeat is a loop.
    fn has_looped(&self, entry: EntryId, face: FaceId, nonce: Nonce) -> bool {
        let tables = &self.state.tables;
        let waiting = || tables.in_records(entry).filter(|record| record.nonce == nonce);
        let repeats =
            face.link_type() == LinkType::PointToPoint && waiting().any(|r| r.face == face);
        !repeats
            && (waiting().next().is_some() || tables.out_records(entry).any(|r| r.nonce == nonce))
    }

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

    #[cold]
    fn refuse_interest(&mut self, incoming: &IncomingInterest<'_>, reason: DropReason) {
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

#[inline(always)]
fn check(incoming: &IncomingInterest<'_>, scope: Scope) -> Result<(), DropReason> {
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
