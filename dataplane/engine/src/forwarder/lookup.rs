//! Answering from the content store: an Interest, or a lookup of another worker or member.
//!
//! The store is a hash table, so it cannot list the names under a prefix. Instead the prefix's
//! shard remembers which longer name answered it last, and a CanBePrefix request tries that one,
//! at whichever worker holds it.

use std::ops::ControlFlow::{self, Break, Continue};

use poolcache_tables::{Cached, EntryId, FaceId, Instant, Key, NameHash, NodeId, Stamp};
use poolcache_wire::{Data, LinkHeader};

use super::Forwarder;
use super::messages::Source;
use super::packet::{IncomingInterest, PendingInterest};
use super::scope::Scope;
use crate::scheme::Plan;
use crate::tier::{Answer, Flags, Lookup, Message, Party, RelayHeader, Step, Store, Ticket, Tier};
use crate::{Event, Output, workers};

/// Another worker always answers, unless its ring and backlog were full.
const SHARD_TIMEOUT_MS: u64 = 250;

/// For how much longer a packet is fresh.
#[inline(always)]
pub(super) fn fresh_ns(stamp: &Stamp, now: Instant) -> u64 {
    stamp.fresh_until.as_nanos().saturating_sub(now.as_nanos())
}

impl<O: Output> Forwarder<'_, O> {
    /// Returns whether this shard has answered the Interest.
    #[inline(always)]
    pub(super) fn answer_from_content_store(
        &mut self,
        incoming: &IncomingInterest<'_>,
        node: Option<NodeId>,
        scope: Scope,
        plan: &Plan,
    ) -> bool {
        node.is_some_and(
            #[inline(always)]
            |node| self.serve(incoming, node, scope, plan),
        ) || incoming.packet.can_be_prefix() && self.look_up_longer(incoming, scope, plan)
    }

    #[inline(never)]
    fn look_up_longer(
        &mut self,
        incoming: &IncomingInterest<'_>,
        scope: Scope,
        plan: &Plan,
    ) -> bool {
        let longer =
            self.longer_name(incoming.key).filter(|_| incoming.packet.implicit_digest().is_none());
        let node =
            longer.and_then(|longer| self.state.tables.find_under(incoming.key.name, longer));
        node.is_some_and(|node| self.serve(incoming, node, scope, plan))
    }

    fn longer_name(&self, prefix: Key<'_>) -> Option<NameHash> {
        self.state.aliases.get(prefix.hash.0).copied()
    }

    /// Makes a CanBePrefix entry wait, if another worker may have a longer name for it.
    #[inline(never)]
    pub(super) fn ask_other_shard(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        key: Key<'_>,
    ) -> bool {
        if let Some(longer) = self.longer_name(key).filter(|_| self.state.serves)
            && let Some(worker) = self.state.egress.other_owner(longer)
            && let Some(ticket) = self.state.waits.next_ticket()
        {
            let selector = self.state.tables.entry(entry).selector;
            let lookup = Lookup::of(pending.from.interest, selector, pending.from.nonce, ticket);
            self.relay(worker, &Message::Lookup(&lookup), &Source::own(Step::Longer(longer)));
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
        guess: Option<NodeId>,
        source: &Source,
    ) {
        let is_trusted = source.from == Party::Me || self.has_erased_alike(source);
        if is_trusted && self.state.serves {
            let mut node = None;
            if !matches!(source.step, Step::Longer(_)) {
                node =
                    self.state.tables.confirm(key, guess).filter(|&node| self.suits(node, lookup));
            }
            if node.is_none() && lookup.flags.can_be_prefix() {
                let Continue(longer) = self.answer_with_longer(lookup, key, source) else { return };
                node = longer;
            }
            if let Some(node) = node {
                return self.send_hit(node, key, lookup.ticket, source.from);
            }
        }
        match (source.from, self.state.egress.other_owner(key.hash)) {
            (Party::Member(link), None) => self.lease_or_hold(key, lookup, link, is_trusted),
            (Party::Member(_), Some(home)) => {
                self.relay(home, &Message::Lookup(lookup), &Source { step: Step::Back, ..*source });
            }
            (Party::Me, _) => {
                let miss = Message::Answer(lookup.ticket, Answer::Miss);
                self.relay(lookup.ticket.worker(), &miss, &Source::own(Step::First));
            }
        }
    }

    /// The node of a longer name that suits. Breaks if the lookup has gone to that name's worker.
    #[inline(never)]
    fn answer_with_longer(
        &mut self,
        lookup: &Lookup<'_>,
        key: Key<'_>,
        source: &Source,
    ) -> ControlFlow<(), Option<NodeId>> {
        let longer = match source.step {
            Step::Longer(longer) => Some(longer),
            Step::First => self.longer_name(key),
            Step::Back | Step::Stamped(_) => None,
        };
        let Some(longer) = longer else { return Continue(None) };
        if let Some(worker) = self.state.egress.other_owner(longer) {
            self.relay(
                worker,
                &Message::Lookup(lookup),
                &Source { step: Step::Longer(longer), ..*source },
            );
            return Break(());
        }
        Continue(
            self.state.tables.find_under(key.name, longer).filter(|&node| self.suits(node, lookup)),
        )
    }

    #[inline(always)]
    fn suits(&self, node: NodeId, lookup: &Lookup<'_>) -> bool {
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
    fn send_hit(&mut self, node: NodeId, key: Key<'_>, ticket: Ticket, to: Party) {
        let state = &mut *self.state;
        let Some(Cached { packet, stamp }) = state.tables.cached(node) else { return };
        let hit =
            Message::Answer(ticket, Answer::Hit { fresh_ns: fresh_ns(&stamp, state.now), packet });
        if let (Party::Member(link), Some(pool)) = (to, &mut state.pool) {
            pool.counters.lookups += 1;
            pool.counters.remote_requests += 1;
            pool.counters.remote_hits += 1;
            state.egress.counters.hits += 1;
            self.out.observe(Event::Hit(FaceId::SCHEME, key.name));
            state.egress.send_message(self.out, self.fib, (&mut pool.links, link), &hit);
        } else {
            let (relay, (head, body)) =
                (RelayHeader::new(state.now, 0, 0, Step::Stamped(stamp)), hit.encode());
            state.egress.hand_over(
                ticket.worker(),
                &workers::WorkerMessage::Tier(relay, [head.as_slice(), body]),
            );
        }
        state.tables.touch(node, state.now);
    }

    /// Caches Data that did not come in a frame, where a request for `asked` will find it.
    #[inline(never)]
    pub(super) fn store_for_lookup(&mut self, asked: Key<'_>, data: &Data<'_>, stamp: &Stamp) {
        let mut key = asked;
        if asked.name.as_bytes().len() < data.name().as_bytes().len() {
            key = self.state.hasher.key(data.name());
            self.remember_alias(asked, key);
        }
        if let Some(worker) = self.state.egress.other_owner(key.hash) {
            let store =
                Store { flags: Flags::default(), asked: key.name, fresh_ns: 0, data: *data };
            let source = Source { erasures: self.erasures(), ..Source::own(Step::Stamped(*stamp)) };
            self.relay(worker, &Message::Store(&store), &source);
        } else {
            self.insert_into_content_store(key, self.state.tables.find(key), data, *stamp);
        }
    }

    pub(super) fn remember_alias(&mut self, prefix: Key<'_>, longer: Key<'_>) {
        if self.state.tables.capacity().amount() > 0 || self.state.egress.outboxes.is_some() {
            self.state.aliases.set_limit(2 * self.state.tables.cached_packets() + 1024);
            self.state.aliases.insert(prefix.hash.0, longer.hash);
            self.state.tables.set_bytes_beside(self.state.aliases.bytes());
        }
    }

    /// Answers with the packet at `node`, if there is one that will do.
    #[inline(always)]
    fn serve(
        &mut self,
        incoming: &IncomingInterest<'_>,
        node: NodeId,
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
                return self.serve_by_scheme(incoming, node, scope, plan);
            }
            self.count_hit_in_pool(incoming.frame.face, incoming.key.hash, scope, tables.tag(node));
        }
        self.on_content_store_hit(incoming, node, scope, &[]);
        true
    }

    #[inline(always)]
    pub(super) fn on_content_store_hit(
        &mut self,
        incoming: &IncomingInterest<'_>,
        node: NodeId,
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
            // SAFETY: a turn recalls before it changes the cache, and when it ends.
            unsafe {
                state.egress.lend(self.out, face, &header, copy.packet, FaceId::CONTENT_STORE);
            }
        }
        state.tables.touch(node, state.now);
    }
}
