//! The way of an Interest: checks, the PIT, the content store, and upstream.

use poolcache_tables::{Downstream, EntryId, NodeId, Route, Selector};
use poolcache_wire::{Interest, NackReason, Name, Nonce};
use rand::Rng;

use super::Turn;
use super::burst::Arrival;
use super::scope::Scope;
use super::strategy::{Ask, Outcome};
use crate::scheme::Plan;
use crate::tier::LookupState;
use crate::{DropReason, Event, FaceId, LinkType, Output};

/// An Interest waits for an hour at most, whatever it asks for.
const MAX_LIFETIME_MS: u32 = 3_600_000;

pub(super) type Asked<'a> = Arrival<'a, Interest<'a>>;

/// How long an Interest may wait.
#[inline(always)]
pub(super) fn lifetime_ms(interest: &Interest<'_>) -> u64 {
    interest.lifetime_ms().min(MAX_LIFETIME_MS).into()
}

impl<'t, O: Output> Turn<'t, O> {
    /// `route` is that of the name, if it was looked up ahead.
    #[inline(always)]
    pub(super) fn interest(&mut self, asked: &Asked<'_>, route: Option<&Route<'t>>) {
        let (interest, scope) = (asked.packet, Scope::of(asked.key.name));
        if let Err(reason) = check(asked, scope) {
            return self.state.egress.drop(reason);
        }
        let mut node = self.state.tables.confirm(asked.key, asked.guess);
        let is_pending = node.is_some_and(|node| self.state.tables.is_pending(node));
        if is_pending {
            node = self.state.expire_name(asked.key);
        }
        if interest
            .nonce()
            .is_some_and(|n| self.state.dead.contains(asked.key.hash, n, self.state.now))
        {
            return self.refuse_interest(asked, DropReason::Loop);
        }
        let mut plan = Plan::default();
        if self.state.scheme.is_some() {
            let Some(chosen) = self.plan_interest(asked, scope) else { return };
            plan = chosen;
        }
        if is_pending && let Some(entry) = self.entry_for(asked, node, &plan) {
            return self.join(asked, entry, scope, &plan);
        }
        if !(plan.lookup && self.state.serves && self.look_up(asked, node, scope, &plan)) {
            self.miss(asked, node, route, scope, &plan);
        }
    }

    fn entry_for(&self, asked: &Asked<'_>, node: Option<NodeId>, plan: &Plan) -> Option<EntryId> {
        let (tables, selector) = (&self.state.tables, self.selector(asked.packet, plan));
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
    fn downstream<'a>(&mut self, asked: &Asked<'a>, plan: &Plan) -> Downstream<'a> {
        Downstream {
            face: asked.frame.face,
            nonce: asked.packet.nonce().unwrap_or_else(|| Nonce(self.state.lots.random())),
            expires: self.state.now.plus_ms(lifetime_ms(asked.packet)),
            note: plan.note,
            interest: asked.packet,
            pit_token: asked.header.pit_token,
            scheme_state: asked.header.scheme_state,
            spent_hints: plan.drop_hints as u16,
        }
    }

    /// Nothing here answers the Interest and nobody waits for the same: it gets a new entry, which
    /// waits for a lookup elsewhere or is forwarded.
    #[inline(never)]
    fn miss(
        &mut self,
        asked: &Asked<'_>,
        node: Option<NodeId>,
        route: Option<&Route<'t>>,
        scope: Scope,
        plan: &Plan,
    ) {
        let (from, selector) = (self.downstream(asked, plan), self.selector(asked.packet, plan));
        let Ok(entry) = self.state.tables.add_entry(asked.key.hash, node, selector, &from) else {
            return self.refuse_interest(asked, DropReason::PitFull);
        };
        let ask = Ask::first(asked, &from, scope);
        if selector.can_be_prefix {
            let depth = self.state.prefixes.add(asked.key);
            self.state.tables.entry_mut(entry).depth = depth;
            if plan.lookup && self.ask_other_shard(entry, &ask, asked.key) {
                return;
            }
        }
        self.count_request(
            from.face,
            asked.key.name,
            scope,
            Event::Miss(from.face, asked.key.name),
        );
        if self.state.has_scheme_or_pool {
            self.ask_pool_or_forward(entry, &ask, route, plan.lookup);
        } else {
            self.forward(entry, &ask, route);
        }
    }

    /// The Interest waits with earlier ones. The strategy decides whether to ask upstream again.
    #[inline(never)]
    fn join(&mut self, asked: &Asked<'_>, entry: EntryId, scope: Scope, plan: &Plan) {
        let (from, name) = (self.downstream(asked, plan), asked.key.name);
        if self.has_looped(entry, from.face, from.nonce) {
            return self.refuse_interest(asked, DropReason::Loop);
        }
        if let LookupState::Waiting(slot) = LookupState::of(self.state.tables.entry(entry))
            && !self.may_share_wait(slot, asked)
        {
            self.cut_wait_short(slot);
            if self.state.tables.entry_if_used(entry).is_none() {
                return self.miss(asked, self.state.tables.find(asked.key), None, scope, plan);
            }
        }
        if self.state.tables.in_records(entry).all(|record| record.face != from.face) {
            self.out.observe(Event::Joined(from.face, name));
        }
        if self.state.tables.join(entry, &from).is_err() {
            return self.refuse_interest(asked, DropReason::PitFull);
        }
        self.count_in_pool(from.face, scope);
        let ask = Ask { joined: true, ..Ask::first(asked, &from, scope) };
        let outcome = match LookupState::is_waiting(self.state.tables.entry(entry)) {
            true => Outcome::Suppressed,
            false => self.forward(entry, &ask, None),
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
    fn refuse_interest(&mut self, asked: &Asked<'_>, reason: DropReason) {
        let nack = match reason {
            DropReason::Loop => NackReason::Duplicate,
            _ => NackReason::Congestion,
        };
        self.state.egress.drop(reason);
        self.state.egress.nack(
            self.out,
            asked.frame.face,
            asked.packet,
            asked.header.pit_token,
            nack,
        );
    }
}

#[inline(always)]
fn check(asked: &Asked<'_>, scope: Scope) -> Result<(), DropReason> {
    if asked.packet.hop_limit() == Some(0) {
        Err(DropReason::HopLimit)
    } else if !scope.admits(asked.frame.face) {
        Err(DropReason::Scope)
    } else if asked.header.next_hop_face.is_some() && asked.frame.via.is_none() {
        Err(DropReason::NextHopRefused)
    } else {
        Ok(())
    }
}
