//! Where the pool caches Data that a member has received: at its owner, and here as a hot copy.

use poolcache_tables::{EntryId, FaceId, Key, Stamp};
use poolcache_wire::Data;

use crate::Output;
use crate::forwarder::Forwarder;
use crate::forwarder::lookup::fresh_ns;
use crate::forwarder::packet::IncomingData;
use crate::scheme::Admission;
use crate::tier::{Fetch, HOT_COPY, LookupState, Message, Party, PrefixId, SelectorFlags, Store};

/// One fetch in this many is timed.
const TIME_EVERY: u32 = 8;

#[inline(always)]
fn is_longer(data: &Data<'_>, asked: Key<'_>) -> bool {
    asked.name.as_bytes().len() < data.name().as_bytes().len()
}

impl<O: Output> Forwarder<'_, O> {
    /// Counts a pool hit for `entry`, and keeps a hot copy if the name deserves one. Returns the
    /// face to report as the Data's source.
    #[inline(always)]
    pub(in crate::forwarder) fn on_pool_hit(
        &mut self,
        (entry, asked): (EntryId, Key<'_>),
        (owner, was_held): (Party, bool),
        data: &Data<'_>,
        stamp: &Stamp,
    ) -> FaceId {
        self.state.egress.counters.satisfied += 1;
        if owner != Party::Me && self.wants_copy((entry, asked), data) {
            self.store_for_lookup(asked, data, &Stamp { tag: HOT_COPY, ..*stamp });
        }
        let Some(pool) = &mut self.state.pool else { return FaceId::CONTENT_STORE };
        if !was_held {
            pool.counters.pool_hits += 1;
            return FaceId::CONTENT_STORE;
        }
        pool.counters.pool_aggregated += 1;
        owner.link().and_then(|link| pool.links.member(link).face()).unwrap_or(FaceId::SCHEME)
    }

    /// Whether to cache Data that another member owns. An existing copy is always replaced, so that
    /// older Data does not outlive newer.
    #[inline(always)]
    fn wants_copy(&mut self, (entry, asked): (EntryId, Key<'_>), data: &Data<'_>) -> bool {
        let state = &mut *self.state;
        let Some(pool) = &mut state.pool else { return false };
        if !is_longer(data, asked) && state.tables.is_cached(state.tables.entry(entry).name_id()) {
            return true;
        }
        let admission =
            pool.hot.count_remote_fetch(Key { name: data.name(), hash: asked.hash }, &state.tables);
        if let Admission::Refused = admission {
            if is_longer(data, asked) {
                state.aliases.remove(asked.hash.0);
            }
            return false;
        }
        pool.counters.hot_copies += 1;
        if let Admission::InPlaceOf(name) = admission {
            self.erase_from_content_store(name.as_name());
        }
        true
    }

    /// Gives fetched Data to its owner. `asked` is the name of `state.entries`, and `keep` is the
    /// stamp that a node without a pool would cache the Data with. Returns this member's stamp.
    #[inline(always)]
    pub(in crate::forwarder) fn place_in_pool(
        &mut self,
        incoming: &IncomingData<'_>,
        asked: Key<'_>,
        keep: Option<Stamp>,
    ) -> Option<Stamp> {
        let mut tag = None;
        for index in 0..self.state.entries.len() {
            let entry = self.state.entries[index];
            tag = tag.or(match (LookupState::of(self.state.tables.entry(entry)), &keep) {
                (LookupState::Pooled(fetch), Some(stamp)) => {
                    self.give_to_owner(incoming, (entry, asked), fetch.owner, stamp)
                }
                (LookupState::Pooled(_), None) => {
                    self.cancel_lease(entry);
                    None
                }
                (LookupState::Transit, _) => None,
                (LookupState::Alone | LookupState::Waiting(_), _) => keep.map(|stamp| stamp.tag),
            });
        }
        keep.zip(tag).map(|(stamp, tag)| Stamp { tag, ..stamp })
    }

    /// Returns the tag to cache the Data with, if this member keeps it.
    #[inline(always)]
    fn give_to_owner(
        &mut self,
        incoming: &IncomingData<'_>,
        (entry, asked): (EntryId, Key<'_>),
        owner: Party,
        stamp: &Stamp,
    ) -> Option<u64> {
        let (state, data) = (&mut *self.state, incoming.packet);
        let (pool, flags) =
            (state.pool.as_mut()?, SelectorFlags::of(state.tables.entry(entry).selector));
        if pool.fetches.is_multiple_of(TIME_EVERY)
            && let Some(record) =
                state.tables.out_records(entry).find(|record| record.face == incoming.frame.face)
        {
            pool.prefixes.get(PrefixId::of(asked.name)).measure_upstream(state.now - record.sent);
        }
        pool.fetches = pool.fetches.wrapping_add(1);
        let mut is_own = self.store_at(owner, (asked, flags), data, stamp);
        if is_longer(data, asked) {
            is_own |= self.store_under_full_name(incoming, owner, stamp);
        }
        if is_own {
            Some(stamp.tag)
        } else {
            self.wants_copy((entry, asked), data).then_some(HOT_COPY)
        }
    }

    /// A longer name may have another owner, where a request for exactly that name will look.
    #[inline(never)]
    fn store_under_full_name(
        &mut self,
        incoming: &IncomingData<'_>,
        first: Party,
        stamp: &Stamp,
    ) -> bool {
        let owner = self.state.pool.as_mut().and_then(|pool| pool.links.owner(incoming.key.name));
        owner.is_some_and(|owner| {
            owner != first
                && self.store_at(
                    owner,
                    (incoming.key, SelectorFlags::default()),
                    incoming.packet,
                    stamp,
                )
        })
    }

    /// Sends a Store, or ends the lease if this member is the owner. Says whether it is.
    #[inline(always)]
    fn store_at(
        &mut self,
        owner: Party,
        (asked, flags): (Key<'_>, SelectorFlags),
        data: &Data<'_>,
        stamp: &Stamp,
    ) -> bool {
        if let (Party::Member(link), Some(pool)) = (owner, &mut self.state.pool) {
            pool.counters.stores_sent += 1;
            let fresh_ns = fresh_ns(stamp, self.state.now);
            self.send_message(
                link,
                &Message::Store(&Store { flags, asked: asked.name, fresh_ns, data: *data }),
            );
        } else {
            self.fulfil_lease(asked.hash, flags, data, stamp);
        }
        owner == Party::Me
    }

    /// Tells the owner that the fetch for `entry` has brought nothing to store, which ends the
    /// lease.
    #[cold]
    pub(in crate::forwarder) fn cancel_lease(&mut self, entry: EntryId) {
        let (pit_entry, state) = (*self.state.tables.entry(entry), &mut *self.state);
        let LookupState::Pooled(Fetch { owner, was_looked_up: true }) = LookupState::of(&pit_entry)
        else {
            return;
        };
        let (flags, record) =
            (SelectorFlags::of(pit_entry.selector), state.tables.in_records(entry).next());
        match (owner, &mut state.pool, record) {
            (Party::Member(link), Some(pool), Some(record)) => {
                let release = Message::Release(flags, state.tables.interest(record).base_name());
                state.egress.send_message(self.out, self.fib, (&mut pool.links, link), &release);
            }
            _ => self.release_lease(self.state.tables.hash(pit_entry.name_id()), flags, Party::Me),
        }
    }
}
