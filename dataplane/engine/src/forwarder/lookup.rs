//! Lookups between content stores: asking another worker, and answering another worker or member.

use std::ops::ControlFlow::{self, Break, Continue};

use poolcache_tables::{Cached, EntryId, FaceId, Instant, Key, NameId, Stamp};
use poolcache_wire::Data;

use super::Forwarder;
use super::messages::Origin;
use super::packet::PendingInterest;
use crate::tier::{
    Lookup, LookupReply, Message, Party, RelayHeader, RelayStep, SelectorFlags, Store, Ticket, Tier,
};
use crate::workers::WorkerMessage;
use crate::{Event, Output};

/// How long to wait for another worker. It always answers, unless its ring and backlog were full.
const SHARD_TIMEOUT_MS: u64 = 250;

/// For how much longer a packet is fresh.
#[inline(always)]
pub(super) fn fresh_ns(stamp: &Stamp, now: Instant) -> u64 {
    stamp.fresh_until.as_nanos().saturating_sub(now.as_nanos())
}

impl<O: Output> Forwarder<'_, O> {
    /// If the alias of a CanBePrefix entry belongs to another worker, sends that worker a lookup.
    /// Returns whether the entry now waits for it.
    #[inline(never)]
    pub(super) fn ask_other_shard(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        key: Key<'_>,
    ) -> bool {
        if let Some(longer) = self.alias_of(key).filter(|_| self.state.serves)
            && let Some(worker) = self.state.egress.other_owner(longer)
            && let Some(ticket) = self.state.waits.next_ticket()
        {
            let selector = self.state.tables.entry(entry).selector;
            let lookup = Lookup::of(pending.from.interest, selector, pending.from.nonce, ticket);
            self.relay(worker, &Message::Lookup(&lookup), &Origin::own(RelayStep::Longer(longer)));
            let deadline = self.state.now.plus_ms(SHARD_TIMEOUT_MS);
            self.begin_wait((entry, pending), (ticket, Tier::Shard), (deadline, Instant::NEVER));
            return true;
        }
        false
    }

    /// Looks a name up for another worker or member. `guess` is probably the node of `key`.
    #[inline(always)]
    pub(super) fn answer_lookup(
        &mut self,
        lookup: &Lookup<'_>,
        key: Key<'_>,
        guess: Option<NameId>,
        origin: &Origin,
    ) {
        let is_trusted = origin.from == Party::Me || self.erasures_match(origin);
        if is_trusted && self.state.serves {
            let mut node = None;
            if !matches!(origin.step, RelayStep::Longer(_)) {
                node = self
                    .state
                    .tables
                    .confirm(key, guess)
                    .filter(|&node| self.satisfies_lookup(node, lookup));
            }
            if node.is_none() && lookup.flags.can_be_prefix() {
                let Continue(longer) = self.find_by_alias(lookup, key, origin) else { return };
                node = longer;
            }
            if let Some(node) = node {
                return self.send_hit(node, key, lookup.ticket, origin.from);
            }
        }
        match (origin.from, self.state.egress.other_owner(key.hash)) {
            (Party::Member(link), None) => self.lease_or_hold(key, lookup, link, is_trusted),
            (Party::Member(_), Some(owner)) => {
                self.relay(
                    owner,
                    &Message::Lookup(lookup),
                    &Origin { step: RelayStep::Back, ..*origin },
                );
            }
            (Party::Me, _) => {
                let miss = Message::Reply(lookup.ticket, LookupReply::Miss);
                self.relay(lookup.ticket.worker(), &miss, &Origin::own(RelayStep::First));
            }
        }
    }

    /// Finds the node of the prefix's alias, if its Data satisfies the lookup. Breaks if the lookup
    /// has been passed to the worker that owns the alias.
    #[inline(never)]
    fn find_by_alias(
        &mut self,
        lookup: &Lookup<'_>,
        key: Key<'_>,
        origin: &Origin,
    ) -> ControlFlow<(), Option<NameId>> {
        let longer = match origin.step {
            RelayStep::Longer(longer) => Some(longer),
            RelayStep::First => self.alias_of(key),
            RelayStep::Back | RelayStep::Stamped(_) => None,
        };
        let Some(longer) = longer else { return Continue(None) };
        if let Some(worker) = self.state.egress.other_owner(longer) {
            self.relay(
                worker,
                &Message::Lookup(lookup),
                &Origin { step: RelayStep::Longer(longer), ..*origin },
            );
            return Break(());
        }
        Continue(
            self.state
                .tables
                .find_under(key.name, longer)
                .filter(|&node| self.satisfies_lookup(node, lookup)),
        )
    }

    #[inline(always)]
    fn satisfies_lookup(&self, node: NameId, lookup: &Lookup<'_>) -> bool {
        let (tables, now) = (&self.state.tables, self.state.now);
        let is_stale = |copy: Cached<'_>| copy.stamp.fresh_until <= now;
        let differs = |digest: &[u8; 32]| {
            tables.cached(node).is_some_and(|copy| copy.data().implicit_digest() != *digest)
        };
        tables.is_cached(node)
            && !(lookup.flags.must_be_fresh() && tables.cached(node).is_some_and(is_stale))
            && !lookup.digest().is_some_and(differs)
    }

    #[inline(always)]
    fn send_hit(&mut self, node: NameId, key: Key<'_>, ticket: Ticket, to: Party) {
        let state = &mut *self.state;
        let Some(Cached { packet, stamp }) = state.tables.cached(node) else { return };
        let hit = Message::Reply(
            ticket,
            LookupReply::Hit { fresh_ns: fresh_ns(&stamp, state.now), packet },
        );
        if let (Party::Member(link), Some(pool)) = (to, &mut state.pool) {
            pool.counters.lookups += 1;
            pool.counters.remote_requests += 1;
            pool.counters.remote_hits += 1;
            state.egress.counters.hits += 1;
            self.out.observe(Event::Hit(FaceId::SCHEME, key.name));
            state.egress.send_message(self.out, self.fib, (&mut pool.links, link), &hit);
        } else {
            let (relay, (head, body)) =
                (RelayHeader::new(state.now, 0, 0, RelayStep::Stamped(stamp)), hit.encode());
            state
                .egress
                .hand_over(ticket.worker(), &WorkerMessage::Tier(relay, [head.as_slice(), body]));
        }
        state.tables.touch(node, state.now);
    }

    /// Caches Data that came in a message, where a request for `asked` will find it.
    #[inline(never)]
    pub(super) fn store_for_lookup(&mut self, asked: Key<'_>, data: &Data<'_>, stamp: &Stamp) {
        let mut key = asked;
        if asked.name.as_bytes().len() < data.name().as_bytes().len() {
            key = self.state.hasher.key(data.name());
            self.remember_alias(asked, key);
        }
        if let Some(worker) = self.state.egress.other_owner(key.hash) {
            let store = Store {
                flags: SelectorFlags::default(),
                asked: key.name,
                fresh_ns: 0,
                data: *data,
            };
            let origin =
                Origin { erasures: self.erasures(), ..Origin::own(RelayStep::Stamped(*stamp)) };
            self.relay(worker, &Message::Store(&store), &origin);
        } else {
            self.insert_into_content_store(key, self.state.tables.find(key), data, *stamp);
        }
    }
}
