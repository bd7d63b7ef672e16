//! What happens to PIT entries without a packet: expiry, closed faces and changed routes.

use poolcache_tables::{Downstream, EntryId, FaceId, InRecord, Instant, Key, NodeId};
use poolcache_wire::Interest;
use smallvec::SmallVec;

use super::packet::PendingInterest;
use super::scope::Scope;
use super::{Forwarder, State};
use crate::tier::LookupState;
use crate::{DropReason, Output};

/// How often unfinished fragments and dead nonces are looked at while there are any.
const CLEANUP_MS: u64 = 500;

impl State {
    #[inline(always)]
    pub(crate) fn next_deadline(&self) -> Instant {
        let needs_cleanup = !self.reassembler.is_empty() || !self.dead.is_empty();
        let cleanup = if needs_cleanup { self.cleanup_at } else { Instant::NEVER };
        self.tables.next_sweep().min(cleanup).min(self.next_scheme_deadline())
    }

    #[inline(always)]
    pub(crate) fn next_scheme_deadline(&self) -> Instant {
        self.scheme.as_ref().map_or(self.waits.due(), |host| host.wake_at.min(self.waits.due()))
    }

    #[inline(always)]
    pub(super) fn remove_entry(&mut self, id: EntryId) {
        let entry = self.tables.entry(id);
        if entry.selector.can_be_prefix {
            self.prefixes.remove(self.tables.hash(entry.node()), entry.depth);
        }
        self.tables.remove_entry(id);
    }

    pub(super) fn record_dead_nonces(&mut self, entry: EntryId, removed_at: Instant) {
        let hash = self.tables.hash(self.tables.entry(entry).node());
        for record in self.tables.out_records(entry) {
            self.dead.insert(hash, record.nonce, removed_at);
        }
    }

    /// Removes an entry that got no Data.
    pub(super) fn remove_unsatisfied(&mut self, entry: EntryId, removed_at: Instant) {
        self.record_dead_nonces(entry, removed_at);
        self.egress.counters.unsatisfied += 1;
        self.remove_entry(entry);
    }

    /// Removes the expired entries of a name, and returns its node if it still has one.
    pub(super) fn expire_name(&mut self, key: Key<'_>) -> Option<NodeId> {
        loop {
            let node = self.tables.find(key)?;
            let is_over = |&id: &EntryId| {
                let entry = self.tables.entry(id);
                entry.expires() <= self.now && !LookupState::is_waiting(entry)
            };
            let Some(entry) = self.tables.entries(node).find(is_over) else { return Some(node) };
            self.remove_unsatisfied(entry, self.tables.entry(entry).expires());
        }
    }

    pub(crate) fn forget_faces(&mut self, is_gone: impl Fn(FaceId) -> bool, as_downstream: bool) {
        for entry in self.tables.all_entries().collect::<Vec<_>>() {
            let asked = self.tables.out_records(entry).map(|record| record.face);
            for face in asked.filter(|&face| is_gone(face)).collect::<SmallVec<[_; 4]>>() {
                self.tables.remove_out_record(entry, face);
            }
            let waiting = self.tables.in_records(entry).map(|record| record.face);
            let gone: SmallVec<[_; 4]> =
                waiting.filter(|&face| as_downstream && is_gone(face)).collect();
            if !gone.into_iter().all(|face| self.tables.leave(entry, face)) {
                self.remove_unsatisfied(entry, self.now);
            }
        }
    }
}

impl<O: Output> Forwarder<'_, O> {
    /// Moves the clock on, and does the timed work that is then due.
    #[inline(always)]
    pub(super) fn advance_clock(&mut self, now: Instant) {
        self.state.now = self.state.now.max(now);
        if self.state.next_deadline() <= self.state.now {
            self.run_timers();
        }
    }

    #[cold]
    pub(crate) fn run_timers(&mut self) {
        if self.state.waits.due() <= self.state.now {
            self.end_overdue_waits();
        }
        let (now, state) = (self.state.now, &mut *self.state);
        if state.tables.next_sweep() <= now {
            state.entries.clear();
            state.tables.sweep(now, &mut state.entries);
            while let Some(entry) = state.entries.pop() {
                if !LookupState::is_waiting(state.tables.entry(entry)) {
                    state.remove_unsatisfied(entry, state.tables.entry(entry).expires());
                }
            }
        }
        if state.cleanup_at <= now {
            state.cleanup_at = now.plus_ms(CLEANUP_MS);
            state.dead.expire(now);
            state.reassembler.expire(now - Instant::ZERO);
            state.egress.counters.drops[DropReason::Incomplete] +=
                state.reassembler.take_abandoned();
        }
        self.run_scheme_timer();
    }

    pub(crate) fn reforward(&mut self) {
        for entry in self.state.tables.all_entries().collect::<Vec<_>>() {
            self.forward_again(entry);
        }
    }

    /// Offers the strategy the entry's longest-lived Interest once more.
    pub(super) fn forward_again(&mut self, entry: EntryId) {
        let tables = &self.state.tables;
        let record = tables.in_records(entry).max_by_key(|record| record.expires);
        let Some(record) = record.filter(|record| self.state.now < record.expires) else { return };
        // An Interest that was told its next hop has no other, and one that waits has had none yet.
        if tables.entry(entry).is_directed || LookupState::is_waiting(tables.entry(entry)) {
            return;
        }
        self.with_downstream(&record.clone(), |forwarder, from| {
            let (scope, via, congestion_mark) = (Scope::of(from.interest.name()), None, false);
            let pending = PendingInterest {
                from,
                via,
                scope,
                congestion_mark,
                joined: false,
                again: true,
                others_follow: false,
            };
            forwarder.after_receive_interest(entry, &pending, None)
        });
    }

    /// Gives `work` a record's Interest as it came, from a copy, so that the PIT may change.
    #[inline(always)]
    pub(super) fn with_downstream<R>(
        &mut self,
        record: &InRecord,
        work: impl FnOnce(&mut Self, &Downstream<'_>) -> R,
    ) -> R {
        let (mut copy, tables) = (std::mem::take(&mut self.state.resumed), &self.state.tables);
        copy.clear();
        copy.extend_from_slice(tables.interest_bytes(record));
        let len = copy.len();
        copy.extend_from_slice(tables.scheme_state(record));
        let from = Downstream {
            face: record.face,
            nonce: record.nonce,
            expires: record.expires,
            note: record.note,
            interest: &Interest::parse(&copy[..len]).expect("only checked packets are kept"),
            pit_token: &[],
            scheme_state: &copy[len..],
            spent_hints: record.spent_hints,
        };
        let result = work(self, &from);
        self.state.resumed = copy;
        result
    }
}
