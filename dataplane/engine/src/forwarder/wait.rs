//! PIT entries that wait for a lookup at another worker's shard, or in the pool.
//!
//! Later Interests join the entry as usual. The wait ends with Data, which counts as a cache hit,
//! or with a miss, after which the Interests are forwarded as if they had just arrived. A deadline
//! that passes is a miss. So no Interest enters the pipeline twice, and a lookup changes only where
//! Data comes from and how soon.

use poolcache_tables::{Cached, EntryId, FaceId, InRecord, Instant, Key, Stamp};
use poolcache_wire::{Data, Interest, LinkHeader, Name};
use smallvec::SmallVec;

use super::Forwarder;
use super::packet::{IncomingInterest, PendingInterest, lifetime_ms};
use super::scope::Scope;
use super::strategy::{FIRST_SUPPRESSION_MS, first_out_record};
use crate::scheme::HopState;
use crate::tier::{LookupState, Party, Ticket, Tier, Wait};
use crate::{Event, Output};

/// An Interest waits for the pool for at most its lifetime divided by this.
const LIFETIME_PARTS: u64 = 4;

/// Until when an Interest that has arrived `now` may wait for the pool.
#[inline(always)]
pub(super) fn wait_limit(interest: &Interest<'_>, now: Instant) -> Instant {
    now.plus_ms(lifetime_ms(interest) / LIFETIME_PARTS)
}

impl<O: Output> Forwarder<'_, O> {
    /// Makes `entry` wait until `deadline`, which may later be moved up to `limit`. `ticket` is the
    /// [next one](crate::tier::Waits::next_ticket).
    #[inline(always)]
    pub(super) fn begin_wait(
        &mut self,
        (entry, pending): (EntryId, &PendingInterest<'_>),
        (ticket, tier): (Ticket, Tier),
        (deadline, limit): (Instant, Instant),
    ) {
        let (began, via, congestion_mark) = (self.state.now, pending.via, pending.congestion_mark);
        let deadline = deadline.min(limit);
        self.state.waits.add(Wait {
            entry,
            tier,
            began,
            deadline,
            limit,
            via,
            congestion_mark,
            was_joined: false,
        });
        LookupState::Waiting(ticket.slot()).set(self.state.tables.entry_mut(entry));
    }

    /// Whether an Interest that finds its entry waiting can wait too. It cannot if it would not
    /// have waited on its own, or if it is a retransmission.
    pub(super) fn may_share_wait(&mut self, slot: u16, incoming: &IncomingInterest<'_>) -> bool {
        let (state, face) = (&mut *self.state, incoming.frame.face);
        let Some(wait) = state.waits.get(slot) else { return false };
        wait.was_joined = true;
        if wait.via.or(incoming.frame.via).is_some() {
            return false;
        }
        let (Tier::Pool { .. }, Some(pool)) = (wait.tier, &state.pool) else { return true };
        let is_retransmission = state.now >= wait.began.plus_ms(FIRST_SUPPRESSION_MS.into())
            && state.tables.in_records(wait.entry).any(|record| record.face == face);
        let limit = wait_limit(incoming.packet, state.now);
        (wait.limit, wait.deadline) = (wait.limit.min(limit), wait.deadline.min(limit));
        state.waits.watch(limit);
        !is_retransmission && !pool.links.leads_to_member(face) && limit > state.now
    }

    /// Records a reply in the sender's statistics. If the lookup still waits for a reply from that
    /// sender, returns when it began.
    #[inline(always)]
    pub(super) fn match_reply(
        &mut self,
        from: Party,
        ticket: Ticket,
        is_miss: bool,
    ) -> Option<Instant> {
        let state = &mut *self.state;
        let wait = state.waits.find(ticket).filter(|wait| match wait.tier {
            Tier::Shard => from == Party::Me,
            Tier::Pool { fetch, .. } => from == fetch.owner,
        });
        if let (Party::Member(link), Some(pool)) = (from, &mut state.pool) {
            pool.links.health(link).record_reply(state.now);
            match wait.as_deref() {
                Some(&Wait { began, tier: Tier::Pool { prefix, is_held: false, .. }, .. }) => {
                    pool.links.health(link).measure(began, state.now);
                    pool.prefixes.get(prefix).count_reply(is_miss);
                }
                Some(_) => {}
                None => {
                    pool.counters.late_answers += 1;
                    pool.links.health(link).measure_late(ticket, state.now);
                }
            }
        }
        wait.map(|wait| wait.began)
    }

    /// Extends a wait by up to `millis`, as the owner holds the lookup for another member's fetch.
    pub(super) fn prolong_wait(&mut self, slot: u16, millis: u8) {
        let state = &mut *self.state;
        let Some(wait) = state.waits.get(slot) else { return };
        if let Tier::Pool { is_held: is_held @ false, .. } = &mut wait.tier {
            (*is_held, wait.deadline) = (true, state.now.plus_ms(millis.into()).min(wait.limit));
            let (entry, deadline) = (wait.entry, wait.deadline);
            state.waits.watch(deadline);
            if self.still_waits(entry, slot)
                && let Some(record) = self.state.tables.in_records(entry).next()
            {
                self.out.observe(Event::Joined(
                    record.face,
                    self.state.tables.interest(record).base_name(),
                ));
            }
        }
    }

    /// Whether the entry still waits in `slot`. It is removed during the wait if its faces close.
    #[inline(always)]
    fn still_waits(&self, entry: EntryId, slot: u16) -> bool {
        let entry = self.state.tables.entry_if_used(entry);
        entry.is_some_and(|entry| LookupState::of(entry) == LookupState::Waiting(slot))
    }

    /// Frees a slot, and returns its wait unless the PIT entry is gone.
    #[inline(always)]
    fn take_wait(&mut self, slot: u16) -> Option<Wait> {
        let wait = self.state.waits.remove(slot)?;
        let is_wanted = self.still_waits(wait.entry, slot);
        if !is_wanted && matches!(wait.tier, Tier::Shard) {
            self.state.egress.counters.misses += 1;
        }
        is_wanted.then_some(wait)
    }

    /// Sends the entry's downstreams Data from another cache. Data that does not match is a miss.
    #[inline(never)]
    pub(super) fn end_wait_with_hit(&mut self, slot: u16, data: &Data<'_>, stamp: &Stamp) {
        let Some(wait) = self.take_wait(slot) else { return };
        let (entry, mut state) = (wait.entry, HopState::new());
        let Some(asked) = self.asked_name(entry, data) else {
            return self.resume_after_miss(&wait);
        };
        let key = Key {
            name: asked,
            hash: self.state.tables.hash(self.state.tables.entry(entry).name_id()),
        };
        if self.state.scheme.is_some() {
            match self.scheme_on_remote_hit(
                entry,
                key,
                Cached { packet: data.as_bytes(), stamp: *stamp },
            ) {
                Some(hop_state) => state = hop_state,
                None => return self.resume_after_miss(&wait),
            }
        }
        let from = match wait.tier {
            Tier::Shard => {
                let first = self.state.tables.in_records(entry).next().map(|record| record.face);
                let (face, scope) = (first.unwrap_or(FaceId::SCHEME), Scope::of(asked));
                self.count_request(face, asked, scope, Event::Hit(face, asked));
                self.count_hit_in_pool(face, key.hash, scope, stamp.tag);
                FaceId::CONTENT_STORE
            }
            Tier::Pool { fetch, is_held, .. } => {
                self.on_pool_hit((entry, key), (fetch.owner, is_held), data, stamp)
            }
        };
        let (tables, egress) = (&self.state.tables, &mut self.state.egress);
        for record in tables.in_records(entry) {
            let header = LinkHeader {
                pit_token: tables.pit_token(record),
                scheme_state: &state,
                ..LinkHeader::default()
            };
            self.out.observe(Event::Found(record.face, asked));
            egress.counters.data_out += 1;
            egress.send(self.out, record.face, &header, data.as_bytes(), from);
        }
        self.state.remove_entry(entry);
    }

    /// The entry's name, as a part of the Data's, if the Data answers the entry.
    #[inline(always)]
    fn asked_name<'d>(&self, entry: EntryId, data: &Data<'d>) -> Option<Name<'d>> {
        let tables = &self.state.tables;
        let (selector, node) = (tables.entry(entry).selector, tables.entry(entry).name_id());
        if !selector.has_digest && tables.is_named(node, data.name()) {
            return Some(data.name());
        }
        let interest = tables.interest(tables.in_records(entry).next()?);
        let len = interest.matches(data).then_some(interest.base_name().as_bytes().len())?;
        Name::parse(&data.name().as_bytes()[..len]).ok()
    }

    /// Ends a wait whose lookup has missed.
    #[inline(never)]
    pub(super) fn end_wait_with_miss(&mut self, slot: u16) {
        if let Some(wait) = self.take_wait(slot) {
            self.resume_after_miss(&wait);
        }
    }

    /// Ends a wait early, because an Interest has come that cannot share it. No further tier is
    /// asked.
    #[cold]
    pub(super) fn cut_wait_short(&mut self, slot: u16) {
        if let Some(wait) = self.take_wait(slot) {
            self.resume_after_miss(&Wait { limit: self.state.now, ..wait });
        }
    }

    /// Asks the next tier, or forwards the entry's Interests in their order of arrival.
    #[inline(never)]
    fn resume_after_miss(&mut self, wait: &Wait) {
        let (entry, tables) = (wait.entry, &mut self.state.tables);
        match wait.tier {
            Tier::Shard => LookupState::Alone.set(tables.entry_mut(entry)),
            Tier::Pool { fetch, .. } => LookupState::Pooled(fetch).set(tables.entry_mut(entry)),
        }
        tables.watch_expiry(entry);
        // A wait for the pool outlasts its Interests only if this process was stalled.
        if matches!(wait.tier, Tier::Pool { .. }) && tables.entry(entry).expires() <= self.state.now
        {
            return self.cancel_lease(entry);
        }
        if !self.send_to_chosen_hop(wait) {
            self.resume_interests(wait);
        }
    }

    /// The fast path after a miss: sends the Interest straight from the PIT, if it waited alone,
    /// needs no rewriting, and the FIB has not changed. Returns whether it did.
    #[inline(always)]
    fn send_to_chosen_hop(&mut self, wait: &Wait) -> bool {
        let (state, Tier::Pool { next_hop, .. }) = (&mut *self.state, wait.tier) else {
            return false;
        };
        let mut records = state.tables.in_records(wait.entry);
        let (Some(record), None) = (records.next(), records.next()) else { return false };
        drop(records);
        let (interest, face) = (state.tables.interest(record), next_hop.face);
        let is_usual = next_hop.fib_version == self.fib.version() as u32
            && !wait.was_joined
            && state.scheme.is_none()
            && interest.nonce().is_some()
            && interest.hop_limit().is_none()
            && interest.hints().as_bytes().is_empty();
        if is_usual {
            let header =
                LinkHeader { congestion_mark: wait.congestion_mark, ..LinkHeader::default() };
            let sent = first_out_record(&interest, record.nonce, face, state.now);
            self.out.observe(Event::Resumed(record.face, interest.base_name()));
            state.egress.counters.interests_out += 1;
            state.egress.send(self.out, face, &header, interest.as_bytes(), record.face);
            state.tables.set_out_record(wait.entry, sent);
        }
        is_usual
    }

    #[inline(never)]
    fn resume_interests(&mut self, wait: &Wait) {
        let mut records = self.state.tables.in_records(wait.entry).copied();
        let (Some(first), second) = (records.next(), records.next()) else { return };
        let others: SmallVec<[InRecord; 4]> =
            second.map(|second| [second].into_iter().chain(records).collect()).unwrap_or_default();
        for (index, record) in [&first].into_iter().chain(&others).enumerate() {
            if self.resume_interest(wait, record, (index == 0, index < others.len())) {
                return;
            }
        }
    }

    /// Forwards one Interest of the entry. Returns true if the entry waits for another tier
    /// instead.
    #[inline(never)]
    fn resume_interest(
        &mut self,
        wait: &Wait,
        record: &InRecord,
        (is_first, others_follow): (bool, bool),
    ) -> bool {
        self.with_downstream(
            record,
            #[inline(always)]
            |forwarder, from| {
                let name = from.interest.base_name();
                let pending = PendingInterest {
                    from,
                    via: wait.via.filter(|_| is_first),
                    scope: Scope::of(name),
                    congestion_mark: wait.congestion_mark && is_first,
                    joined: !is_first,
                    again: false,
                    others_follow,
                };
                let route = forwarder.fib.route(from.interest.name());
                if is_first && matches!(wait.tier, Tier::Shard) {
                    forwarder.count_request(
                        from.face,
                        name,
                        pending.scope,
                        Event::Miss(from.face, name),
                    );
                    if forwarder.ask_pool(
                        wait.entry,
                        &pending,
                        route,
                        wait.limit > forwarder.state.now,
                    ) {
                        return true;
                    }
                }
                forwarder.out.observe(Event::Resumed(from.face, name));
                forwarder.after_receive_interest(wait.entry, &pending, Some(&route));
                false
            },
        )
    }

    /// Ends the waits whose deadline has passed, and those whose owner is down or has left.
    #[cold]
    pub(super) fn end_overdue_waits(&mut self) {
        let has_changed = self.update_pool_members();
        let (now, state) = (self.state.now, &mut *self.state);
        let owner = |wait: &Wait| match wait.tier {
            Tier::Pool { fetch, .. } => fetch.owner.link(),
            Tier::Shard => None,
        };
        let is_owner_down = |wait: &Wait| {
            has_changed
                && owner(wait)
                    .zip(state.pool.as_ref())
                    .is_some_and(|(link, pool)| !pool.links.is_up(link))
        };
        for ticket in state.waits.overdue(now, is_owner_down) {
            let Some(wait) = self.take_wait(ticket.slot()) else { continue };
            if let (Some(link), Some(pool)) = (owner(&wait), &mut self.state.pool) {
                pool.counters.fallbacks += 1;
                if matches!(wait.tier, Tier::Pool { is_held: false, .. })
                    && now.as_nanos() - wait.began.as_nanos() >= pool.links.timeout_ns
                {
                    pool.links.health(link).time_out(ticket, wait.began);
                }
            }
            self.resume_after_miss(&wait);
        }
    }
}
