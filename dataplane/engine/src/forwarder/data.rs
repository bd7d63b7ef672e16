//! The Data pipelines, in the order of NFD's `daemon/fw/forwarder.cpp`.
//!
//! ```text
//! on_incoming_data          scope, then the PIT entries of the Data's own name
//! ├─ deliver                the scheme and the pool decide whether to cache it
//! │  └─ on_outgoing_data    to each downstream
//! ├─ content store insert, Dead Nonce List insert, PIT erase
//! └─ search_prefixes        the same for the CanBePrefix entries of each prefix
//!    └─ on_data_unsolicited if no entry matched at all
//! ```

use poolcache_tables::{DeadNonces, FaceId, Key, LinkType, NameId, Stamp};
use poolcache_wire::{LinkHeader, Name};

use super::Forwarder;
use super::packet::IncomingData;
use super::scope::Scope;
use crate::scheme::Delivery;
use crate::workers::PrefixSearch;
use crate::{DropReason, Output};

impl<O: Output> Forwarder<'_, O> {
    #[inline(never)]
    pub(super) fn on_incoming_data(&mut self, incoming: &IncomingData<'_>) {
        if Scope::of(incoming.key.name) != Scope::Global && !self.check_scoped_data(incoming) {
            return;
        }
        self.state.served.clear();
        let mut search = PrefixSearch::default();
        if let Some(node) = self.state.tables.confirm(incoming.key, incoming.guess)
            && self.find_pit_matches(incoming, node, true)
        {
            // Caching before the PIT entries are removed keeps the node, and saves a second lookup.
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

    /// Sends the Data to the downstreams of `state.entries`, whose name is `asked`. Returns the
    /// stamp to cache the Data with, or `None` if this node is not to cache it.
    #[inline(always)]
    pub(super) fn deliver(&mut self, incoming: &IncomingData<'_>, asked: Key<'_>) -> Option<Stamp> {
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

    /// No PIT entry matches the Data. It is dropped, unless the scheme has a use for it.
    #[inline(always)]
    pub(super) fn on_data_unsolicited(&mut self, incoming: &IncomingData<'_>) {
        match self.scheme_on_unsolicited(incoming) {
            true => self.state.egress.counters.answers += 1,
            false => self.state.egress.drop(DropReason::Unsolicited),
        }
    }

    /// Sends the Data to each downstream of `state.entries` whose Interest has not expired.
    #[inline(always)]
    fn on_outgoing_data(
        &mut self,
        incoming: &IncomingData<'_>,
        scheme_state: &[u8],
        turn_back: bool,
    ) {
        let (state, from) = (&mut *self.state, incoming.frame.face);
        for &entry in &state.entries {
            // An entry has one in-record for each face, so only earlier entries can cause a repeat.
            let earlier = state.served.len();
            for record in state.tables.in_records(entry) {
                let (face, pit_token) = (record.face, state.tables.pit_token(record));
                let is_echo = face == from && !turn_back && face.link_type() != LinkType::AdHoc;
                // Each PIT token needs its own copy of the Data.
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
                    // SAFETY: the frame outlives the forwarder, which recalls loans when it is
                    // dropped.
                    unsafe {
                        state.egress.lend(self.out, face, &header, packet, from);
                    }
                } else {
                    state.egress.send(self.out, face, &header, packet, from);
                }
            }
        }
    }
}

// The steps of the pipelines above.
impl<O: Output> Forwarder<'_, O> {
    /// Whether Data under /localhost or /localhop goes on to the PIT. It does not if it violates
    /// its scope, or if it is a bundle of pool messages, which is handled here.
    #[cold]
    #[inline(never)]
    fn check_scoped_data(&mut self, incoming: &IncomingData<'_>) -> bool {
        let is_admitted = Scope::of(incoming.key.name).admits(incoming.frame.face);
        if !is_admitted {
            self.state.egress.drop(DropReason::Scope);
        }
        is_admitted && !self.on_bundle(incoming)
    }

    /// Fills `state.entries` with the entries of `node` that the Data satisfies, and returns
    /// whether there is one. Only Data from a face with an out-record satisfies an entry.
    #[inline(always)]
    pub(super) fn find_pit_matches(
        &mut self,
        incoming: &IncomingData<'_>,
        node: NameId,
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

    /// Does what [`deliver`](Self::deliver) does, at a node with a scheme or a pool.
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
        let hash = tables.hash(tables.entry(*self.state.entries.first()?).name_id());
        self.place_in_pool(incoming, Key { name: asked, hash }, keep)
    }

    #[inline(always)]
    pub(super) fn remove_satisfied_entries(&mut self, incoming: &IncomingData<'_>) {
        while let Some(entry) = self.state.entries.pop() {
            // The nonces need no record if a looping Interest would find the Data in the cache.
            if self.state.tables.entry(entry).selector.must_be_fresh
                && incoming.packet.freshness_ms() < DeadNonces::LIFETIME_MS
            {
                self.state.record_dead_nonces(entry, self.state.now);
            }
            self.state.egress.counters.satisfied += 1;
            self.state.remove_entry(entry);
        }
    }
}
