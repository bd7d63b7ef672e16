//! Removing PIT entries, and reading what they hold.

use poolcache_tables::{Downstream, EntryId, FaceId, InRecord, Instant, Key, NameId};
use poolcache_wire::Interest;
use smallvec::SmallVec;

use super::{Forwarder, State};
use crate::Output;
use crate::tier::LookupState;

impl State {
    #[inline(always)]
    pub(super) fn remove_entry(&mut self, id: EntryId) {
        let entry = self.tables.entry(id);
        if entry.selector.can_be_prefix {
            self.prefixes.remove(self.tables.hash(entry.name_id()), entry.depth);
        }
        self.tables.remove_entry(id);
    }

    /// Adds the nonces of the entry's out-records to the Dead Nonce List.
    pub(super) fn record_dead_nonces(&mut self, entry: EntryId, removed_at: Instant) {
        let hash = self.tables.hash(self.tables.entry(entry).name_id());
        for record in self.tables.out_records(entry) {
            self.dead_nonces.insert(hash, record.nonce, removed_at);
        }
    }

    /// Removes an entry that got no Data.
    pub(super) fn remove_unsatisfied(&mut self, entry: EntryId, removed_at: Instant) {
        self.record_dead_nonces(entry, removed_at);
        self.egress.counters.unsatisfied += 1;
        self.remove_entry(entry);
    }

    /// Removes the expired entries of a name, and returns its node if it still has one.
    pub(super) fn expire_name(&mut self, key: Key<'_>) -> Option<NameId> {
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

    /// Removes the out-records of these faces and, with `as_downstream`, their in-records.
    pub(crate) fn forget_faces(&mut self, is_gone: impl Fn(FaceId) -> bool, as_downstream: bool) {
        for entry in self.tables.all_entries().collect::<Vec<_>>() {
            let asked = self.tables.out_records(entry).map(|record| record.face);
            for face in asked.filter(|&face| is_gone(face)).collect::<SmallVec<[_; 4]>>() {
                self.tables.remove_out_record(entry, face);
            }
            let waiting = self.tables.in_records(entry).map(|record| record.face);
            let gone: SmallVec<[_; 4]> =
                waiting.filter(|&face| as_downstream && is_gone(face)).collect();
            if !gone.into_iter().all(|face| self.tables.remove_in_record(entry, face)) {
                self.remove_unsatisfied(entry, self.now);
            }
        }
    }
}

impl<O: Output> Forwarder<'_, O> {
    /// Whether some upstream may still answer.
    pub(super) fn has_pending_upstream(&self, entry: EntryId) -> bool {
        self.state.tables.out_records(entry).any(|record| record.is_pending(self.state.now))
    }

    /// Calls `work` with a copy of an in-record's Interest, so that `work` may change the PIT.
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
