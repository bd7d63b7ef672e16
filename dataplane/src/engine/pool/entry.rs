//! A member as the entry of requests: it asks their owners, and gives them the Data that it fetches.

use poolcache_tables::{EntryId, Key, NameHash, NodeId, Route, Tables};
use poolcache_wire::{Data, Interest, NackReason};

use super::HOT_COPY;
use crate::engine::Turn;
use crate::engine::data::Answered;
use crate::engine::interest::Asked;
use crate::engine::scope::Scope;
use crate::engine::strategy::Ask;
use crate::engine::wait::patience;
use crate::scheme::node_of;
use crate::tier::{
    Admission, Fetch, Flags, Lookup, LookupState, Message, Party, PrefixId, Tier, Verdict,
};
use crate::{Event, FaceId, Output, Stamp, Strategy};

/// Where lookups seem not to pay, one in this many is still made, to notice when they do.
const PROBE_EVERY: u32 = 16;
/// One fetch in this many is timed.
const TIME_EVERY: u32 = 8;
/// The packet size at which a capacity in bytes is taken while the cache is empty.
const USUAL_PACKET: u64 = 1024;
/// The hop state with which the scheme `poolcache` asks for an Interest to be sent back.
const SEND_BACK: &[u8] = &[1];

/// About how many packets a full shard holds.
fn packets_of(tables: &Tables) -> usize {
    let mean = tables.cached_bytes().checked_div(tables.cached_packets() as u64);
    let capacity = tables.capacity();
    (capacity.amount() / capacity.cost(mean.unwrap_or(USUAL_PACKET) as usize)) as usize
}

impl<'t, O: Output> Turn<'t, O> {
    /// The way of a new entry at a member.
    #[inline(never)]
    pub(in crate::engine) fn ask_pool_or_forward(
        &mut self,
        entry: EntryId,
        ask: &Ask<'_>,
        route: Option<&Route<'t>>,
        may_wait: bool,
    ) {
        let route = route.copied().unwrap_or_else(|| self.fib.route(ask.from.interest.name()));
        if !self.ask_pool(entry, ask, route, may_wait) {
            self.forward(entry, ask, Some(&route));
        }
    }

    /// Decides the pool's part in a request that this node's cache has missed. Returns false if
    /// the Interest is to be forwarded now.
    #[inline(always)]
    pub(in crate::engine) fn ask_pool(
        &mut self,
        entry: EntryId,
        ask: &Ask<'_>,
        route: Route<'t>,
        may_wait: bool,
    ) -> bool {
        let is_from_member = self.count_in_pool(ask.from.face, ask.scope);
        let is_redirected =
            is_from_member == Some(true) && self.is_redirected_here(ask.from.interest);
        if is_redirected && ask.from.scheme_state == SEND_BACK {
            // Its member has the producer, and fetches the Data itself after a Nack.
            self.give_up(entry, NackReason::NoRoute);
            return true;
        }
        if is_from_member.is_none() || is_redirected || !self.suits_pool(ask, route) {
            return false;
        }
        if is_from_member == Some(true) {
            LookupState::Transit.set(self.state.tables.entry_mut(entry));
            return false;
        }
        self.ask_owner(entry, ask, may_wait)
    }

    /// Whether the Interest would go to one other forwarder. Any other has its own way, which an
    /// answer from the pool would hide, or a producer that is quicker to ask.
    #[inline(always)]
    fn suits_pool(&self, ask: &Ask<'_>, route: Route<'t>) -> bool {
        let (interest, Some(pool)) = (ask.from.interest, &self.state.pool) else { return false };
        let mut hops = route.hops;
        if !interest.hints().as_bytes().is_empty() {
            let spent = self.hints_to_drop(interest, ask.from.spent_hints.into());
            hops = self.hops_by_hints(interest.hints().skip(spent)).unwrap_or(hops);
        }
        let is_upstream = |face: FaceId| match face.is_local() {
            true => pool.links.node.pool_settings.local_upstreams.contains(&face),
            false => interest.hop_limit() != Some(1),
        };
        ask.via.is_none()
            && route.strategy != Strategy::Multicast
            && hops
                .iter()
                .find(|hop| ask.may_use(hop.face, false))
                .is_some_and(|hop| is_upstream(hop.face))
    }

    #[inline(always)]
    fn ask_owner(&mut self, entry: EntryId, ask: &Ask<'_>, may_wait: bool) -> bool {
        let (now, state, interest) = (self.state.now, &mut *self.state, ask.from.interest);
        let (name, kept) = (interest.base_name(), *state.tables.entry(entry));
        let (Some(pool), hash) = (&mut state.pool, state.tables.hash(kept.node())) else {
            return false;
        };
        let Some(owner) = pool.links.owner(name) else { return false };
        let (prefix, limit) = (PrefixId::of(name), now + patience(interest));
        let record = *pool.prefixes.get(prefix);
        let ticket = state.waits.next_ticket().filter(|_| may_wait && limit > now);
        let lookup = |ticket| Lookup {
            lease_ms: record.lease_ms(),
            ..Lookup::of(interest, kept.selector, ask.from.nonce, ticket)
        };
        let mut fetch = Fetch { owner, was_looked_up: false, is_hot: false };
        let mut wait = None;
        match owner {
            Party::Me => {
                fetch.was_looked_up = ticket.is_some();
                if let Some(ticket) = ticket
                    && let Verdict::Wait(millis) =
                        pool.leases.request(hash, &lookup(ticket), owner, now)
                {
                    wait = Some((ticket, now.plus_ms(millis.into()), true));
                }
            }
            Party::Member(link) => {
                fetch.is_hot = pool.hot.count_crossing(hash, || packets_of(&state.tables));
                let (members, health) = (pool.links.members(), pool.links.health(link));
                let (is_silent, is_far) =
                    (health.is_silent(), record.is_nearer_than(health.distance()));
                let timeout = health.distance() * 2 + pool.links.node.pool_settings.lookup_timeout;
                let mut is_skipped = is_silent;
                if is_far || record.never_hits(|| packets_of(&state.tables).saturating_mul(members))
                {
                    pool.skips = pool.skips.wrapping_add(1);
                    is_skipped |= !pool.skips.is_multiple_of(PROBE_EVERY);
                }
                pool.counters.skipped_lookups += u64::from(is_skipped);
                if is_silent {
                    // Nothing waits for this lookup. Any answer to it ends the silence.
                    let probe = Lookup { lease_ms: 0, ..lookup(state.waits.blank_ticket()) };
                    state.egress.tell(
                        self.out,
                        self.fib,
                        (&mut pool.links, link),
                        &Message::Lookup(probe),
                    );
                }
                if is_silent || is_far && is_skipped {
                    return false;
                }
                if let Some(ticket) = ticket.filter(|_| !is_skipped) {
                    pool.counters.redirects += 1;
                    (fetch.was_looked_up, wait) = (true, Some((ticket, now + timeout, false)));
                    state.egress.tell(
                        self.out,
                        self.fib,
                        (&mut pool.links, link),
                        &Message::Lookup(lookup(ticket)),
                    );
                }
            }
        }
        let Some((ticket, deadline, is_held)) = wait else {
            LookupState::Pooled(fetch).set(state.tables.entry_mut(entry));
            return false;
        };
        self.out.observe(Event::Waiting(ask.from.face, name));
        if is_held {
            self.out.observe(Event::Joined(ask.from.face, name));
        }
        self.begin_wait(
            (entry, ask),
            (ticket, Tier::Pool { fetch, prefix, is_held }),
            (deadline, limit),
        );
        true
    }

    /// Whether a member under the scheme `poolcache` has sent the Interest to this one, as its owner.
    pub(in crate::engine) fn is_redirected_here(&self, interest: &Interest<'_>) -> bool {
        let (first, pool) = (interest.hints().next().and_then(node_of), self.state.pool.as_ref());
        first.zip(pool).is_some_and(|(node, pool)| node == pool.links.node.name.as_bytes())
    }

    /// Counts a request. Says whether it is from another member, unless it is none of the pool's concern.
    #[inline(always)]
    pub(in crate::engine) fn count_in_pool(&mut self, face: FaceId, scope: Scope) -> Option<bool> {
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

    #[inline(never)]
    pub(in crate::engine) fn count_own_hit_in_pool(
        &mut self,
        asked: &Asked<'_>,
        node: NodeId,
        scope: Scope,
    ) {
        let stamp = self.state.tables.cached(node).map(|copy| copy.stamp).unwrap_or_default();
        self.count_hit_in_pool(asked.frame.face, asked.key.hash, scope, stamp);
    }

    #[inline(always)]
    pub(in crate::engine) fn count_hit_in_pool(
        &mut self,
        face: FaceId,
        name: NameHash,
        scope: Scope,
        stamp: Stamp,
    ) {
        let (Some(is_from_member), Some(pool)) =
            (self.count_in_pool(face, scope), &mut self.state.pool)
        else {
            return;
        };
        let is_copy = stamp.tag == HOT_COPY;
        if is_from_member {
            pool.counters.remote_hits += 1;
        } else {
            // Without a branch, since which of the two it is cannot be predicted.
            pool.counters.near_hits += u64::from(is_copy);
            pool.counters.local_hits += u64::from(!is_copy);
            pool.hot.count_hit(name, is_copy);
        }
    }

    /// Takes Data that the pool had for `entry`, and returns the face that it counts as coming from.
    #[inline(always)]
    pub(in crate::engine) fn take_from_pool(
        &mut self,
        (entry, asked): (EntryId, Key<'_>),
        (fetch, was_held): (Fetch, bool),
        data: &Data<'_>,
        stamp: Stamp,
    ) -> FaceId {
        self.state.egress.counters.satisfied += 1;
        if fetch.owner != Party::Me && self.wants_copy((entry, asked), fetch, data) {
            self.keep(asked, data, Stamp { tag: HOT_COPY, ..stamp });
        }
        let Some(pool) = &mut self.state.pool else { return FaceId::CONTENT_STORE };
        if !was_held {
            pool.counters.pool_hits += 1;
            return FaceId::CONTENT_STORE;
        }
        pool.counters.pool_aggregated += 1;
        fetch.owner.link().and_then(|link| pool.links.member(link).face()).unwrap_or(FaceId::SCHEME)
    }

    /// Whether to cache Data that another member owns. An older copy must not outlast it.
    #[inline(always)]
    fn wants_copy(
        &mut self,
        (entry, asked): (EntryId, Key<'_>),
        fetch: Fetch,
        data: &Data<'_>,
    ) -> bool {
        let (tables, is_exact) =
            (&self.state.tables, asked.name.as_bytes().len() == data.name().as_bytes().len());
        if is_exact && tables.is_cached(tables.entry(entry).node()) {
            return true;
        }
        let is_wanted =
            fetch.is_hot && self.admit_copy(Key { name: data.name(), hash: asked.hash });
        if !is_wanted && !is_exact {
            self.state.aliases.remove(asked.hash.0);
        }
        is_wanted
    }

    #[inline(never)]
    fn admit_copy(&mut self, key: Key<'_>) -> bool {
        let Some(pool) = &mut self.state.pool else { return false };
        let admission = pool.hot.admit(key);
        pool.counters.hot_copies += u64::from(!matches!(admission, Admission::Refused));
        if let Admission::InPlaceOf(name) = &admission {
            self.erase_packet(name.as_name());
        }
        !matches!(admission, Admission::Refused)
    }

    /// Gives fetched Data to its owner. The listed entries have asked for `asked`, and `keep` is how
    /// a lone node would cache the Data. Returns how this member does.
    #[inline(never)]
    pub(in crate::engine) fn place_in_pool(
        &mut self,
        answer: &Answered<'_>,
        asked: Key<'_>,
        keep: Option<Stamp>,
    ) -> Option<Stamp> {
        let mut kept = None;
        for place in 0..self.state.entries.len() {
            let entry = self.state.entries[place];
            kept = kept.or(match (LookupState::of(self.state.tables.entry(entry)), keep) {
                (LookupState::Pooled(fetch), Some(stamp)) => {
                    self.give_to_owner(answer, (entry, asked), fetch, stamp)
                }
                (LookupState::Pooled(_), None) => {
                    self.give_lease_back(entry);
                    None
                }
                (LookupState::Transit, _) => None,
                (LookupState::Alone | LookupState::Waiting(_), _) => keep,
            });
        }
        kept
    }

    #[inline(always)]
    fn give_to_owner(
        &mut self,
        answer: &Answered<'_>,
        (entry, asked): (EntryId, Key<'_>),
        fetch: Fetch,
        stamp: Stamp,
    ) -> Option<Stamp> {
        let (state, data) = (&mut *self.state, answer.packet);
        let (pool, flags) = (state.pool.as_mut()?, Flags::of(state.tables.entry(entry).selector));
        if pool.fetches.is_multiple_of(TIME_EVERY)
            && let Some(record) =
                state.tables.out_records(entry).find(|record| record.face == answer.frame.face)
        {
            pool.prefixes.get(PrefixId::of(asked.name)).measure_upstream(state.now - record.sent);
        }
        pool.fetches = pool.fetches.wrapping_add(1);
        // A longer name may have another owner, where a request for exactly that name will look.
        let is_longer = asked.name.as_bytes().len() < data.name().as_bytes().len();
        let second = is_longer
            .then(|| pool.links.owner(data.name()))
            .flatten()
            .filter(|&it| it != fetch.owner);
        let second = second.map(|owner| (owner, answer.key, Flags::default()));
        let mut is_own = false;
        for (owner, asked, flags) in [(fetch.owner, asked, flags)].into_iter().chain(second) {
            if let Party::Member(link) = owner {
                let fresh_for = stamp.fresh_until - self.state.now;
                self.state.pool.as_mut()?.counters.stores_sent += 1;
                self.tell(
                    link,
                    &Message::Store { flags, asked: asked.name, fresh_for, data: *data },
                );
            } else {
                is_own = true;
                self.fulfil_lease(asked.hash, flags, data, stamp);
            }
        }
        match is_own {
            true => Some(stamp),
            false => self
                .wants_copy((entry, asked), fetch, data)
                .then_some(Stamp { tag: HOT_COPY, ..stamp }),
        }
    }

    /// Tells the owner that the fetch for `entry` will bring nothing to store.
    #[cold]
    pub(in crate::engine) fn give_lease_back(&mut self, entry: EntryId) {
        let (kept, state) = (*self.state.tables.entry(entry), &mut *self.state);
        let LookupState::Pooled(Fetch { owner, was_looked_up: true, .. }) = LookupState::of(&kept)
        else {
            return;
        };
        let (flags, record) = (Flags::of(kept.selector), state.tables.in_records(entry).next());
        match (owner, &mut state.pool, record) {
            (Party::Member(link), Some(pool), Some(record)) => {
                let release =
                    Message::Release { flags, asked: state.tables.interest(record).base_name() };
                state.egress.tell(self.out, self.fib, (&mut pool.links, link), &release);
            }
            _ => self.release_lease(self.state.tables.hash(kept.node()), flags, Party::Me),
        }
    }
}
