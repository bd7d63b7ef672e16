//! A member as the entry of requests: which ones it asks the pool about, and asking.

use poolcache_node::node_of;
use poolcache_tables::{EntryId, FaceId, Instant, NameHash, Route, Strategy};
use poolcache_wire::{Interest, NackReason};

use super::HOT_COPY;
use crate::forwarder::Forwarder;
use crate::forwarder::packet::PendingInterest;
use crate::forwarder::scope::Scope;
use crate::forwarder::wait::latest_wait;
use crate::tier::{
    ChosenHop, Fetch, LeaseReply, LinkId, Lookup, LookupState, Message, Party, PrefixId, Tier,
    packets_of,
};
use crate::{Event, Output};

/// Where lookups seem not to pay, one in this many is still made, to notice when they do.
const PROBE_EVERY: u32 = 16;
/// The hop state with which the scheme `poolcache` asks for an Interest to be sent back.
const SEND_BACK: &[u8] = &[1];

/// What to do about an owner that may not be worth asking.
enum OwnerUse {
    /// Look the name up as usual.
    LookUp,
    /// Fetch at once, and give the owner the Data.
    OnlyStore,
    /// Do as a lone node does.
    Bypass,
}

impl<'t, O: Output> Forwarder<'t, O> {
    /// The way of a new entry at a member.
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
            // Its member has the producer, and fetches the Data itself after a Nack.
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

    /// The one other forwarder that the Interest would go to. Any other Interest has its own way,
    /// which an answer from the pool would hide, or a producer that is quicker to ask.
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
            state.tables.hash(state.tables.entry(entry).node()),
        );
        pool.hot.prefetch(hash);
        let Some(owner) = pool.links.owner(name) else { return false };
        let (prefix, limit) = (PrefixId::of(name), latest_wait(interest, now));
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
                let deadline = now
                    .as_nanos()
                    .saturating_add(timeout_ns)
                    .saturating_add(2 * health.distance_ns());
                if health.is_silent() || record.is_in_doubt(health.distance_ns()) {
                    match self.choose_owner_use(link, prefix, *lookup) {
                        OwnerUse::LookUp => {}
                        OwnerUse::OnlyStore => {
                            return self
                                .fetch_for_pool(entry, Fetch { was_looked_up: false, ..fetch });
                        }
                        OwnerUse::Bypass => return false,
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

    /// Notes that the Data goes to its owner, and returns that the entry does not wait.
    #[inline(always)]
    fn fetch_for_pool(&mut self, entry: EntryId, fetch: Fetch) -> bool {
        LookupState::Pooled(fetch).set(self.state.tables.entry_mut(entry));
        false
    }

    /// Decides about an owner that is silent or far, or a prefix whose lookups keep missing.
    #[inline(never)]
    fn choose_owner_use(&mut self, link: LinkId, prefix: PrefixId, lookup: Lookup<'_>) -> OwnerUse {
        let state = &mut *self.state;
        let Some(pool) = &mut state.pool else { return OwnerUse::Bypass };
        let (record, members) = (*pool.prefixes.get(prefix), pool.links.members());
        let health = pool.links.health(link);
        if health.is_silent() {
            pool.counters.skipped_lookups += 1;
            // Nothing waits for this lookup. Any answer to it ends the silence.
            let probe = Lookup { ticket: state.waits.blank_ticket(), lease_ms: 0, ..lookup };
            self.send_message(link, &Message::Lookup(&probe));
            return OwnerUse::Bypass;
        }
        let choice = if record.is_nearer_than(health.distance_ns()) {
            OwnerUse::Bypass
        } else if record.never_hits(packets_of(&state.tables).saturating_mul(members)) {
            OwnerUse::OnlyStore
        } else {
            return OwnerUse::LookUp;
        };
        pool.skips = pool.skips.wrapping_add(1);
        if pool.skips.is_multiple_of(PROBE_EVERY) {
            return OwnerUse::LookUp;
        }
        pool.counters.skipped_lookups += 1;
        choice
    }

    /// Whether a member under the scheme `poolcache` has sent the Interest to this one, as its owner.
    pub(in crate::forwarder) fn is_redirected_here(&self, interest: &Interest<'_>) -> bool {
        let (first, pool) = (interest.hints().next().and_then(node_of), self.state.pool.as_ref());
        first.zip(pool).is_some_and(|(node, pool)| node == pool.links.node.name.as_bytes())
    }

    /// Counts a request. Says whether it is from another member, unless it is none of the pool's concern.
    #[inline(always)]
    pub(in crate::forwarder) fn count_in_pool(
        &mut self,
        face: FaceId,
        scope: Scope,
    ) -> Option<bool> {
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

    /// Counts a request that this member's cache has answered, with a packet that has this tag.
    #[inline(always)]
    pub(in crate::forwarder) fn count_hit_in_pool(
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
            // Without a branch, since which of the two it is cannot be predicted.
            pool.counters.near_hits += u64::from(is_copy);
            pool.counters.local_hits += u64::from(!is_copy);
            pool.hot.count_hit(name, is_copy);
        }
    }
}
