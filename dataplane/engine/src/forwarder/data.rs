//! The way of Data: to the faces that wait for it, and into the content store.
//!
//! Data comes first to the worker that owns its whole name. If CanBePrefix Interests are pending
//! anywhere, it then tours the workers of its prefixes, shortest first, so that it finds them
//! without a PIT token. With one worker the same tour stays in place.

use poolcache_tables::{Cached, DeadNonces, FaceId, Key, LinkType, NodeId, Stamp};
use poolcache_wire::{Data, LinkHeader, Name};

use super::Forwarder;
use super::packet::IncomingData;
use super::scope::Scope;
use crate::scheme::Delivery;
use crate::workers::{PrefixSearch, ServedFaces, WorkerMessage};
use crate::{DropReason, Output, Recall};

impl<O: Output> Forwarder<'_, O> {
    #[inline(never)]
    pub(super) fn on_incoming_data(&mut self, incoming: &IncomingData<'_>) {
        if Scope::of(incoming.key.name) != Scope::Global && !self.admits_scoped(incoming) {
            return;
        }
        self.state.served.clear();
        let mut search = PrefixSearch::default();
        if let Some(node) = self.state.tables.confirm(incoming.key, incoming.guess)
            && self.find_pit_matches(incoming, node, true)
        {
            // Storing before the entries go keeps the node, and spares a second lookup.
            let keep = self.deliver(incoming, incoming.key);
            if let Some(stamp) = keep {
                self.insert_into_content_store(incoming.key, Some(node), incoming.packet, stamp);
            }
            self.remove_satisfied_entries(incoming);
            (search.solicited, search.stored) = (true, keep.is_some());
            self.state.egress.counters.answers += 1;
        }
        if !search.solicited || self.state.prefixes.any() {
            self.search_prefixes(incoming, search);
        }
    }

    /// Whether Data under /localhost or /localhop goes on to the PIT.
    #[cold]
    #[inline(never)]
    fn admits_scoped(&mut self, incoming: &IncomingData<'_>) -> bool {
        let is_admitted = Scope::of(incoming.key.name).admits(incoming.frame.face);
        if !is_admitted {
            self.state.egress.drop(DropReason::Scope);
        }
        is_admitted && !self.take_bundle(incoming)
    }

    #[inline(never)]
    pub(super) fn search_prefixes(
        &mut self,
        incoming: &IncomingData<'_>,
        mut search: PrefixSearch,
    ) {
        let name = incoming.key.name;
        let prefixes = (1..).zip(name.prefixes()).take_while(|&(_, prefix)| prefix != name);
        for (depth, prefix) in prefixes.skip(search.visited.into()) {
            if !self.state.prefixes.any_of_depth(depth) {
                continue;
            }
            let key = self.state.hasher.key(prefix);
            if let Some(owner) = self.state.egress.other_owner(key.hash) {
                if self.state.prefixes.may_be_at(owner, key.hash) {
                    return self.continue_search_at(
                        owner,
                        incoming,
                        PrefixSearch { visited: depth - 1, ..search },
                    );
                }
            } else if let Some(node) = self.state.tables.find(key)
                && self.find_pit_matches(incoming, node, false)
            {
                self.state.egress.counters.answers += u64::from(!search.solicited);
                search.solicited = true;
                search.keep = search.keep.or(self.deliver(incoming, key));
                self.remove_satisfied_entries(incoming);
                // Most of what a member fetches is cached at other members.
                if self.state.pool.is_none() || search.stored || search.keep.is_some() {
                    self.remember_alias(key, incoming.key);
                }
            }
        }
        if let Some(stamp) = search.keep.filter(|_| !search.stored) {
            match self.state.egress.other_owner(incoming.key.hash) {
                Some(home) => self.continue_search_at(
                    home,
                    incoming,
                    PrefixSearch { visited: u16::MAX, ..search },
                ),
                None => self.insert_into_content_store(
                    incoming.key,
                    self.state.tables.find(incoming.key),
                    incoming.packet,
                    stamp,
                ),
            }
        } else if !search.solicited {
            match self.scheme_on_unsolicited(incoming) {
                true => self.state.egress.counters.answers += 1,
                false => self.state.egress.drop(DropReason::Unsolicited),
            }
        }
    }

    fn continue_search_at(
        &mut self,
        worker: usize,
        incoming: &IncomingData<'_>,
        search: PrefixSearch,
    ) {
        let served = ServedFaces::Listed(&self.state.served);
        self.state
            .egress
            .hand_over(worker, &WorkerMessage::PrefixSearch(*incoming.frame, search, served));
    }

    /// Lists the entries of `node` that the Data satisfies, and says whether there is one. Only a
    /// face that was asked can satisfy an entry.
    #[inline(always)]
    fn find_pit_matches(
        &mut self,
        incoming: &IncomingData<'_>,
        node: NodeId,
        is_exact: bool,
    ) -> bool {
        let (tables, found) = (&self.state.tables, &mut self.state.entries);
        found.clear();
        for id in tables.entries(node) {
            let entry = tables.entry(id);
            let digest_fits =
                || tables.in_records(id).all(|r| tables.interest(r).matches(incoming.packet));
            if self.state.now < entry.expires()
                && (is_exact || entry.selector.can_be_prefix)
                && tables.out_records(id).any(|record| record.face == incoming.frame.face)
                && (!entry.selector.has_digest || digest_fits())
            {
                found.push(id);
            }
        }
        !found.is_empty()
    }

    /// Sends the Data to the faces of the listed entries, which have asked for `asked`. Says how to
    /// store it, if at all.
    #[inline(always)]
    fn deliver(&mut self, incoming: &IncomingData<'_>, asked: Key<'_>) -> Option<Stamp> {
        let now = self.state.now;
        let stamp = Stamp {
            stored_at: now,
            fresh_until: now.plus_ms(incoming.packet.freshness_ms()),
            tag: 0,
        };
        let may_keep = !incoming.header.no_cache && incoming.frame.face != FaceId::MANAGEMENT;
        if self.state.has_scheme_or_pool {
            return self.deliver_with_scheme(incoming, asked.name, (stamp, may_keep));
        }
        self.on_outgoing_data(incoming, &[], false);
        may_keep.then_some(stamp)
    }

    /// The scheme or the pool has a say.
    #[inline(never)]
    fn deliver_with_scheme(
        &mut self,
        incoming: &IncomingData<'_>,
        asked: Name<'_>,
        (stamp, may_keep): (Stamp, bool),
    ) -> Option<Stamp> {
        let mut keep = may_keep.then_some(stamp);
        if self.state.scheme.is_some() {
            let Delivery { store, stamp, state, turn_back } =
                self.scheme_on_data(incoming, stamp.fresh_until);
            keep = (may_keep && store).then_some(stamp);
            self.on_outgoing_data(incoming, &state, turn_back);
        } else {
            self.on_outgoing_data(incoming, &[], false);
        }
        if self.state.pool.is_none() {
            return keep;
        }
        let tables = &self.state.tables;
        let hash = tables.hash(tables.entry(*self.state.entries.first()?).node());
        self.place_in_pool(incoming, Key { name: asked, hash }, keep)
    }

    #[inline(always)]
    fn on_outgoing_data(
        &mut self,
        incoming: &IncomingData<'_>,
        scheme_state: &[u8],
        turn_back: bool,
    ) {
        let (state, from) = (&mut *self.state, incoming.frame.face);
        for &entry in &state.entries {
            // Within an entry faces differ, so only those of earlier entries can have had the Data.
            let earlier = state.served.len();
            for record in state.tables.in_records(entry) {
                let (face, pit_token) = (record.face, state.tables.pit_token(record));
                let is_echo = face == from && !turn_back && face.link_type() != LinkType::AdHoc;
                // A token is owed its own answer.
                let is_repeat =
                    earlier > 0 && pit_token.is_empty() && state.served[..earlier].contains(&face);
                if record.expires <= state.now || is_echo || is_repeat {
                    continue;
                }
                if pit_token.is_empty() {
                    state.served.push(face);
                }
                let congestion_mark = incoming.header.congestion_mark;
                let header = LinkHeader {
                    pit_token,
                    scheme_state,
                    congestion_mark,
                    ..LinkHeader::default()
                };
                state.egress.counters.data_out += 1;
                let packet = incoming.packet.as_bytes();
                if self.frames_outlive_call {
                    #[allow(unsafe_code)]
                    // SAFETY: the frame outlasts the turn, which recalls when it ends.
                    unsafe {
                        state.egress.lend(self.out, face, &header, packet, from);
                    }
                } else {
                    state.egress.send(self.out, face, &header, packet, from);
                }
            }
        }
    }

    #[inline(always)]
    fn remove_satisfied_entries(&mut self, incoming: &IncomingData<'_>) {
        while let Some(entry) = self.state.entries.pop() {
            // A looping Interest finds the Data in the cache, unless that is stale too soon.
            if self.state.tables.entry(entry).selector.must_be_fresh
                && incoming.packet.freshness_ms() < DeadNonces::LIFETIME_MS
            {
                self.state.record_dead_nonces(entry, self.state.now);
            }
            self.state.egress.counters.satisfied += 1;
            self.state.remove_entry(entry);
        }
    }

    #[inline(always)]
    pub(super) fn insert_into_content_store(
        &mut self,
        key: Key<'_>,
        node: Option<NodeId>,
        data: &Data<'_>,
        stamp: Stamp,
    ) {
        self.out.recall(Recall::Cached);
        let state = &mut *self.state;
        let evicted = |copy: Cached<'_>| {
            if let Some(host) = &mut state.scheme {
                host.note_eviction(copy);
            }
        };
        if state.admits && state.tables.store(key, node, data, stamp, evicted) {
            state.egress.counters.stored += 1;
        }
    }

    /// Removes the cached packet of a name, at whichever worker has it.
    pub(super) fn erase_packet(&mut self, name: Name<'_>) {
        let key = self.state.hasher.key(name);
        if let Some(worker) = self.state.egress.other_owner(key.hash) {
            self.state.egress.hand_over(worker, &WorkerMessage::Erase(name.as_bytes()));
        } else if let Some(node) = self.state.tables.find(key) {
            self.out.recall(Recall::Cached);
            self.state.tables.erase(node);
        }
    }
}
