//! The member where a request enters the pool: whether it asks the name's owner, and asking.

use poolcache_node::node_of;
use poolcache_tables::{EntryId, FaceId, Instant, Route, Strategy};
use poolcache_wire::{Interest, NackReason};

use crate::forwarder::Forwarder;
use crate::forwarder::packet::PendingInterest;
use crate::forwarder::wait::wait_limit;
use crate::tier::{
    ChosenHop, Fetch, LeaseReply, LinkId, Lookup, LookupState, Message, Party, PrefixId, Tier,
    capacity_in_packets,
};
use crate::{Event, Output};

/// Where lookups seem useless, one in this many is still made, to notice when that changes.
const PROBE_EVERY: u32 = 16;
/// The hop state with which the scheme `poolcache` asks for an Interest to be sent back.
const SEND_BACK: &[u8] = &[1];

/// What to do about an owner that may not be worth asking.
enum OwnerChoice {
    /// Look the name up as usual.
    LookUp,
    /// Fetch at once, and give the owner the Data.
    OnlyStore,
    /// Do as a lone node does.
    Bypass,
}

impl<'t, O: Output> Forwarder<'t, O> {
    /// After a content store miss: asks the pool, or else gives the Interest to the strategy.
    #[inline(never)]
    pub(in crate::forwarder) fn ask_pool_or_forward(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        route: Option<&Route<'t>>,
        may_wait: bool,
    ) {
        let route = route.copied().unwrap_or_else(|| self.fib.route(pending.from.interest.name()));
        if !self.ask_pool(entry, pending, route, may_wait) {
            self.after_receive_interest(entry, pending, Some(&route));
        }
    }

    /// Decides the pool's part in a request that this node's cache has missed. Returns false if
    /// the Interest is to be forwarded now.
    #[inline(always)]
    pub(in crate::forwarder) fn ask_pool(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        route: Route<'t>,
        may_wait: bool,
    ) -> bool {
        let is_from_member = self.count_in_pool(pending.from.face, pending.scope);
        let is_redirected =
            is_from_member == Some(true) && self.is_redirected_here(pending.from.interest);
        if is_redirected && pending.from.scheme_state == SEND_BACK {
            // The sender is next to the producer, and fetches the Data itself after a Nack.
            self.nack_all_downstreams(entry, NackReason::NoRoute);
            return true;
        }
        if is_from_member.is_none() || is_redirected {
            return false;
        }
        let Some(upstream) = self.sole_upstream(pending, route) else { return false };
        if is_from_member == Some(true) {
            LookupState::Transit.set(self.state.tables.entry_mut(entry));
            return false;
        }
        self.ask_owner(entry, pending, upstream, may_wait)
    }

    /// The upstream face, if the Interest would go to exactly one other forwarder. The pool is not
    /// asked otherwise: its answer would hide a multicast or directed Interest from the receivers,
    /// and a local producer is quicker to ask.
    #[inline(always)]
    fn sole_upstream(&self, pending: &PendingInterest<'_>, route: Route<'t>) -> Option<FaceId> {
        let (interest, pool) = (pending.from.interest, self.state.pool.as_ref()?);
        let mut hops = route.hops;
        if !interest.hints().as_bytes().is_empty() {
            let spent = self.hints_to_drop(interest, pending.from.spent_hints.into());
            hops = self.hops_by_hints(interest.hints().skip(spent)).unwrap_or(hops);
        }
        let is_upstream = |face: FaceId| match face.is_local() {
            true => pool.links.node.pool_settings.local_upstreams.contains(&face),
            false => interest.hop_limit() != Some(1),
        };
        let face = hops.iter().find(|hop| pending.may_use(hop.face, false))?.face;
        (pending.via.is_none() && route.strategy != Strategy::Multicast && is_upstream(face))
            .then_some(face)
    }

    /// Sends the owner a lookup or, if this member is the owner, requests the lease. Returns
    /// whether the entry waits.
    #[inline(always)]
    fn ask_owner(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        upstream: FaceId,
        may_wait: bool,
    ) -> bool {
        let (now, interest, face) = (self.state.now, pending.from.interest, pending.from.face);
        let (state, name) = (&mut *self.state, interest.base_name());
        let Some(pool) = &mut state.pool else { return false };
        let (selector, hash) = (
            state.tables.entry(entry).selector,
            state.tables.hash(state.tables.entry(entry).name_id()),
        );
        pool.hot.prefetch(hash);
        let Some(owner) = pool.links.owner(name) else { return false };
        let (prefix, limit) = (PrefixId::of(name), wait_limit(interest, now));
        let (record, fetch) = (*pool.prefixes.get(prefix), Fetch { owner, was_looked_up: true });
        let Some(ticket) = state.waits.next_ticket().filter(|_| may_wait && limit > now) else {
            return self.fetch_for_pool(entry, Fetch { was_looked_up: false, ..fetch });
        };
        let lookup = &Lookup {
            lease_ms: record.lease_ms(),
            ..Lookup::of(interest, selector, pending.from.nonce, ticket)
        };
        let (deadline, is_held) = match owner {
            Party::Me => match pool.leases.request(hash, lookup, owner, now) {
                LeaseReply::Fetch => return self.fetch_for_pool(entry, fetch),
                LeaseReply::Wait(millis) => (now.plus_ms(millis.into()), true),
            },
            Party::Member(link) => {
                let (timeout_ns, health) = (pool.links.timeout_ns, pool.links.health(link));
                let deadline =
                    now.as_nanos().saturating_add(timeout_ns).saturating_add(2 * health.rtt_ns());
                if health.is_silent() || record.may_skip_owner(health.rtt_ns()) {
                    match self.decide_on_owner(link, prefix, *lookup) {
                        OwnerChoice::LookUp => {}
                        OwnerChoice::OnlyStore => {
                            return self
                                .fetch_for_pool(entry, Fetch { was_looked_up: false, ..fetch });
                        }
                        OwnerChoice::Bypass => return false,
                    }
                }
                if let Some(pool) = &mut self.state.pool {
                    pool.counters.redirects += 1;
                }
                self.send_message(link, &Message::Lookup(lookup));
                (Instant::from_nanos(deadline), false)
            }
        };
        self.out.observe(Event::Waiting(face, name));
        if is_held {
            self.out.observe(Event::Joined(face, name));
        }
        let next_hop = ChosenHop { face: upstream, fib_version: self.fib.version() as u32 };
        self.begin_wait(
            (entry, pending),
            (ticket, Tier::Pool { fetch, prefix, is_held, next_hop }),
            (deadline, limit),
        );
        true
    }

    /// Marks the entry so that its Data goes to the owner. Returns false, as the entry does not
    /// wait.
    #[inline(always)]
    fn fetch_for_pool(&mut self, entry: EntryId, fetch: Fetch) -> bool {
        LookupState::Pooled(fetch).set(self.state.tables.entry_mut(entry));
        false
    }

    /// Decides about an owner that is silent or far, or a prefix whose lookups keep missing.
    #[inline(never)]
    fn decide_on_owner(
        &mut self,
        link: LinkId,
        prefix: PrefixId,
        lookup: Lookup<'_>,
    ) -> OwnerChoice {
        let state = &mut *self.state;
        let Some(pool) = &mut state.pool else { return OwnerChoice::Bypass };
        let (record, members) = (*pool.prefixes.get(prefix), pool.links.members());
        let health = pool.links.health(link);
        if health.is_silent() {
            pool.counters.skipped_lookups += 1;
            // No entry waits for this probe. Any reply shows that the owner is answering again.
            let probe = Lookup { ticket: state.waits.probe_ticket(), lease_ms: 0, ..lookup };
            self.send_message(link, &Message::Lookup(&probe));
            return OwnerChoice::Bypass;
        }
        let choice = if record.is_nearer_than(health.rtt_ns()) {
            OwnerChoice::Bypass
        } else if record.never_hits(capacity_in_packets(&state.tables).saturating_mul(members)) {
            OwnerChoice::OnlyStore
        } else {
            return OwnerChoice::LookUp;
        };
        pool.skips = pool.skips.wrapping_add(1);
        if pool.skips.is_multiple_of(PROBE_EVERY) {
            return OwnerChoice::LookUp;
        }
        pool.counters.skipped_lookups += 1;
        choice
    }

    /// Whether a member under the scheme `poolcache` has sent the Interest to this one, as its owner.
    pub(in crate::forwarder) fn is_redirected_here(&self, interest: &Interest<'_>) -> bool {
        let (first, pool) = (interest.hints().next().and_then(node_of), self.state.pool.as_ref());
        first.zip(pool).is_some_and(|(node, pool)| node == pool.links.node.name.as_bytes())
    }
}
