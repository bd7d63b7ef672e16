//! A member as the owner of names: it grants leases, holds lookups, and stores what others fetched.

use poolcache_tables::{Instant, Key, NameHash, Stamp};
use poolcache_wire::Data;

use crate::forwarder::Forwarder;
use crate::forwarder::lookup::fresh_ns;
use crate::forwarder::messages::Origin;
use crate::forwarder::scope::Scope;
use crate::tier::{
    HeldLookup, LeaseReply, LinkId, Lookup, LookupReply, Message, Party, RelayStep, SelectorFlags,
    Store,
};
use crate::{DropReason, Output};

impl<O: Output> Forwarder<'_, O> {
    /// Answers a member's lookup that has missed: grants a lease, or holds the lookup behind one.
    #[inline(always)]
    pub(in crate::forwarder) fn lease_or_hold(
        &mut self,
        key: Key<'_>,
        lookup: &Lookup<'_>,
        link: LinkId,
        may_lease: bool,
    ) {
        let (state, ticket) = (&mut *self.state, lookup.ticket);
        let Some(pool) = &mut state.pool else { return };
        pool.counters.lookups += 1;
        pool.counters.remote_requests += 1;
        let reply = match may_lease {
            true => pool.leases.request(key.hash, lookup, Party::Member(link), state.now),
            false => LeaseReply::Fetch,
        };
        if let LeaseReply::Wait(millis) = reply {
            state.egress.counters.aggregated += 1;
            self.send_message(link, &Message::Reply(ticket, LookupReply::Held { millis }));
        } else {
            state.egress.counters.misses += 1;
            self.send_message(link, &Message::Reply(ticket, LookupReply::Miss));
        }
    }

    /// Caches Data that another member has fetched, and ends its lease. `key` has the name that was
    /// asked for.
    #[inline(always)]
    pub(in crate::forwarder) fn on_store(
        &mut self,
        store: &Store<'_>,
        key: Key<'_>,
        origin: &Origin,
    ) {
        let (Store { flags, fresh_ns, data, .. }, now) = (store, self.state.now);
        if Scope::of(data.name()) != Scope::Global {
            self.state.egress.drop(DropReason::Scope);
        } else if !self.erasures_match(origin) {
            self.release_lease(key.hash, *flags, origin.from);
        } else if let RelayStep::Stamped(stamp) = &origin.step {
            self.store_for_lookup(key, data, stamp);
        } else if let Some(pool) = &mut self.state.pool {
            pool.counters.stores_received += 1;
            let fresh_until = Instant::from_nanos(now.as_nanos().saturating_add(*fresh_ns));
            let stamp = &Stamp { stored_at: now, fresh_until, tag: 0 };
            self.store_for_lookup(key, data, stamp);
            self.fulfil_lease(key.hash, *flags, data, stamp);
        }
    }

    /// Ends a lease with Data, which answers the lookups that it held.
    #[inline(always)]
    pub(super) fn fulfil_lease(
        &mut self,
        name: NameHash,
        flags: SelectorFlags,
        data: &Data<'_>,
        stamp: &Stamp,
    ) {
        if let Some(held) =
            self.state.pool.as_mut().and_then(|pool| pool.leases.end(name, flags, None))
        {
            self.answer_held(held, Some((data, stamp)));
        }
    }

    /// Ends a lease of `holder` without Data. Each held lookup gets a miss, and fetches for itself.
    pub(in crate::forwarder) fn release_lease(
        &mut self,
        name: NameHash,
        flags: SelectorFlags,
        holder: Party,
    ) {
        if let Some(held) =
            self.state.pool.as_mut().and_then(|pool| pool.leases.end(name, flags, Some(holder)))
        {
            self.answer_held(held, None);
        }
    }

    #[inline(never)]
    fn answer_held(&mut self, held: Vec<HeldLookup>, found: Option<(&Data<'_>, &Stamp)>) {
        for &(asker, ticket) in &held {
            match (asker, found) {
                (Party::Member(link), _) => {
                    let answer =
                        found.map_or(LookupReply::Miss, |(data, stamp)| LookupReply::Hit {
                            fresh_ns: fresh_ns(stamp, self.state.now),
                            packet: data.as_bytes(),
                        });
                    self.send_message(link, &Message::Reply(ticket, answer));
                }
                (Party::Me, _) if self.match_reply(asker, ticket, false).is_none() => {}
                (Party::Me, Some((data, stamp))) => {
                    self.end_wait_with_hit(ticket.slot(), data, stamp)
                }
                (Party::Me, None) => self.end_wait_with_miss(ticket.slot()),
            }
        }
        if let Some(pool) = &mut self.state.pool {
            pool.leases.recycle(held);
        }
    }
}
