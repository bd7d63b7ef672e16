//! The way of Data: to the faces that wait for it, and into the content store.
//!
//! Data comes first to the worker that owns its whole name. If CanBePrefix Interests are pending
//! anywhere, it then tours the workers of its prefixes, shortest first, so that it finds them
//! without a PIT token. With one worker the same tour stays in place.

use poolcache_tables::{DeadNonces, Key, NodeId};
use poolcache_wire::{Data, LinkHeader, Name};

use super::Turn;
use super::burst::Arrival;
use super::scope::Scope;
use crate::pipeline::{Faces, Message};
use crate::scheme::Delivery;
use crate::{Cached, DropReason, FaceId, LinkType, Output, Recall, Stamp};

pub(super) type Answered<'a> = Arrival<'a, Data<'a>>;

/// How far Data has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tour {
    /// The number of components of the longest prefix visited.
    pub visited: u16,
    /// Some entry has taken it.
    pub solicited: bool,
    pub stored: bool,
    /// It is to be stored like this when it is home again.
    pub keep: Option<Stamp>,
}

impl<O: Output> Turn<'_, O> {
    #[inline(never)]
    pub(super) fn data(&mut self, answer: &Answered<'_>) {
        if Scope::of(answer.key.name) != Scope::Global && !self.admits_scoped(answer) {
            return;
        }
        self.state.served.clear();
        let mut tour = Tour::default();
        if let Some(node) = self.state.tables.confirm(answer.key, answer.guess)
            && self.find_entries(answer, node, true)
        {
            // Storing before the entries go keeps the node, and spares a second lookup.
            let keep = self.deliver(answer, answer.key);
            if let Some(stamp) = keep {
                self.store(answer.key, Some(node), answer.packet, stamp);
            }
            self.finish_entries(answer);
            (tour.solicited, tour.stored) = (true, keep.is_some());
            self.state.egress.counters.answers += 1;
        }
        if !tour.solicited || self.state.prefixes.any() {
            self.tour(answer, tour);
        }
    }

    /// Whether Data under /localhost or /localhop goes on to the PIT.
    #[cold]
    #[inline(never)]
    fn admits_scoped(&mut self, answer: &Answered<'_>) -> bool {
        let is_admitted = Scope::of(answer.key.name).admits(answer.frame.face);
        if !is_admitted {
            self.state.egress.drop(DropReason::Scope);
        }
        is_admitted && !self.take_bundle(answer)
    }

    #[inline(never)]
    pub(super) fn tour(&mut self, answer: &Answered<'_>, mut tour: Tour) {
        let name = answer.key.name;
        let prefixes = (1..).zip(name.prefixes()).take_while(|&(_, prefix)| prefix != name);
        for (depth, prefix) in prefixes.skip(tour.visited.into()) {
            if !self.state.prefixes.any_of_depth(depth) {
                continue;
            }
            let key = self.state.hasher.key(prefix);
            if let Some(owner) = self.state.egress.other_owner(key.hash) {
                if self.state.prefixes.may_be_at(owner, key.hash) {
                    return self.travel(owner, answer, Tour { visited: depth - 1, ..tour });
                }
            } else if let Some(node) = self.state.tables.find(key)
                && self.find_entries(answer, node, false)
            {
                self.state.egress.counters.answers += u64::from(!tour.solicited);
                tour.solicited = true;
                tour.keep = tour.keep.or(self.deliver(answer, key));
                self.finish_entries(answer);
                // Most of what a member fetches is cached at other members.
                if self.state.pool.is_none() || tour.stored || tour.keep.is_some() {
                    self.remember_alias(key, answer.key);
                }
            }
        }
        if let Some(stamp) = tour.keep.filter(|_| !tour.stored) {
            match self.state.egress.other_owner(answer.key.hash) {
                Some(home) => self.travel(home, answer, Tour { visited: u16::MAX, ..tour }),
                None => {
                    self.store(answer.key, self.state.tables.find(answer.key), answer.packet, stamp)
                }
            }
        } else if !tour.solicited {
            match self.offer_unsolicited(answer) {
                true => self.state.egress.counters.answers += 1,
                false => self.state.egress.drop(DropReason::Unsolicited),
            }
        }
    }

    fn travel(&mut self, worker: usize, answer: &Answered<'_>, tour: Tour) {
        let served = Faces::Listed(&self.state.served);
        self.state.egress.hand_over(worker, &Message::Tour(*answer.frame, tour, served));
    }

    /// Lists the entries of `node` that the Data satisfies, and says whether there is one. Only a
    /// face that was asked can satisfy an entry.
    #[inline(always)]
    fn find_entries(&mut self, answer: &Answered<'_>, node: NodeId, is_exact: bool) -> bool {
        let (tables, found) = (&self.state.tables, &mut self.state.entries);
        found.clear();
        for id in tables.entries(node) {
            let entry = tables.entry(id);
            let digest_fits =
                || tables.in_records(id).all(|r| tables.interest(r).matches(answer.packet));
            if self.state.now < entry.expires()
                && (is_exact || entry.selector.can_be_prefix)
                && tables.out_records(id).any(|record| record.face == answer.frame.face)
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
    fn deliver(&mut self, answer: &Answered<'_>, asked: Key<'_>) -> Option<Stamp> {
        let now = self.state.now;
        let stamp = Stamp {
            stored_at: now,
            fresh_until: now.plus_ms(answer.packet.freshness_ms()),
            tag: 0,
        };
        let may_keep = !answer.header.no_cache && answer.frame.face != FaceId::MANAGEMENT;
        if self.state.has_scheme_or_pool {
            return self.deliver_steered(answer, asked.name, (stamp, may_keep));
        }
        self.send_downstream(answer, &[], false);
        may_keep.then_some(stamp)
    }

    /// The scheme or the pool has a say.
    #[inline(never)]
    fn deliver_steered(
        &mut self,
        answer: &Answered<'_>,
        asked: Name<'_>,
        (stamp, may_keep): (Stamp, bool),
    ) -> Option<Stamp> {
        let mut keep = may_keep.then_some(stamp);
        if self.state.scheme.is_some() {
            let Delivery { store, stamp, state, turn_back } =
                self.plan_delivery(answer, stamp.fresh_until);
            keep = (may_keep && store).then_some(stamp);
            self.send_downstream(answer, &state, turn_back);
        } else {
            self.send_downstream(answer, &[], false);
        }
        if self.state.pool.is_none() {
            return keep;
        }
        let tables = &self.state.tables;
        let hash = tables.hash(tables.entry(*self.state.entries.first()?).node());
        self.place_in_pool(answer, Key { name: asked, hash }, keep)
    }

    #[inline(always)]
    fn send_downstream(&mut self, answer: &Answered<'_>, scheme_state: &[u8], turn_back: bool) {
        let (state, from) = (&mut *self.state, answer.frame.face);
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
                let congestion_mark = answer.header.congestion_mark;
                let header = LinkHeader {
                    pit_token,
                    scheme_state,
                    congestion_mark,
                    ..LinkHeader::default()
                };
                state.egress.counters.data_out += 1;
                let packet = answer.packet.as_bytes();
                if self.frames_last {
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
    fn finish_entries(&mut self, answer: &Answered<'_>) {
        while let Some(entry) = self.state.entries.pop() {
            // A looping Interest finds the Data in the cache, unless that is stale too soon.
            if self.state.tables.entry(entry).selector.must_be_fresh
                && answer.packet.freshness_ms() < DeadNonces::LIFETIME_MS
            {
                self.state.bury_nonces(entry, self.state.now);
            }
            self.state.egress.counters.satisfied += 1;
            self.state.remove_entry(entry);
        }
    }

    #[inline(always)]
    pub(super) fn store(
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
            self.state.egress.hand_over(worker, &Message::Erase(name.as_bytes()));
        } else if let Some(node) = self.state.tables.find(key) {
            self.out.recall(Recall::Cached);
            self.state.tables.erase(node);
        }
    }
}
