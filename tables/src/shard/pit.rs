//! The PIT's operations: add, find and remove entries and their in-records and out-records.

use std::iter::successors;

use poolcache_wire::Interest;

use super::Tables;
use crate::pit::{OutLink, Pit, chain};
use crate::{
    Downstream, Entry, EntryId, FaceId, InRecord, Instant, NameHash, NameId, OutRecord, PitFull,
    Selector,
};

/// The most entries for one name. Each lookup walks them.
const MAX_ENTRIES_PER_NAME: usize = 64;

impl Tables {
    /// Whether an Interest waits for this name.
    #[inline(always)]
    pub fn is_pending(&self, name_id: NameId) -> bool {
        self.names[name_id].first_pit_entry != 0
    }

    /// The entries of a name, expired ones included.
    #[inline(always)]
    pub fn entries(&self, name_id: NameId) -> impl Iterator<Item = EntryId> {
        chain(self.names[name_id].first_pit_entry, |index| self.pit.entries[index].next)
            .map(EntryId)
    }

    /// Every entry of the shard.
    pub fn all_entries(&self) -> impl Iterator<Item = EntryId> {
        let entries = (0..).map(EntryId).zip(self.pit.entries.slots());
        entries.filter(|(_, entry)| entry.name_id != NameId::NONE).map(|(id, _)| id)
    }

    /// The number of entries.
    #[inline]
    pub fn pending(&self) -> usize {
        self.pit.entries.len()
    }

    /// An entry.
    #[inline(always)]
    pub fn entry(&self, id: EntryId) -> &Entry {
        &self.pit.entries[id.0]
    }

    /// The entry with this id, unless its slot is free now.
    #[inline]
    pub fn entry_if_used(&self, id: EntryId) -> Option<&Entry> {
        self.pit.entries.slots().get(id.0 as usize).filter(|entry| entry.name_id != NameId::NONE)
    }

    /// An entry, to change its public fields.
    #[inline(always)]
    pub fn entry_mut(&mut self, id: EntryId) -> &mut Entry {
        &mut self.pit.entries[id.0]
    }

    /// Adds an entry with its first Interest. `name_id` is what [`find`](Self::find) gives for its name.
    #[inline(always)]
    pub fn add_entry(
        &mut self,
        hash: NameHash,
        name_id: Option<NameId>,
        selector: Selector,
        from: &Downstream<'_>,
    ) -> Result<EntryId, PitFull> {
        if name_id.is_some_and(|name_id| self.entries(name_id).count() >= MAX_ENTRIES_PER_NAME) {
            return Err(PitFull);
        }
        let in_records = self.pit.new_in_record(from)?;
        let name_id = name_id.unwrap_or_else(|| self.add_name(hash));
        let (next, expires) = (self.names[name_id].first_pit_entry, from.expires);
        let entry = Entry { selector, expires, name_id, next, in_records, ..Entry::default() };
        let index = self.pit.entries.insert(entry);
        self.names[name_id].first_pit_entry = index;
        self.pit.sweep.watch(expires);
        Ok(EntryId(index))
    }

    /// Adds an in-record to an entry, replacing any earlier one from the same face.
    pub fn add_in_record(&mut self, id: EntryId, from: &Downstream<'_>) -> Result<(), PitFull> {
        let index = self.pit.new_in_record(from)?;
        let last = self.pit.retain_in_records(id.0, |record| record.face != from.face);
        self.pit.append_in_record(id.0, last, index);
        let entry = &mut self.pit.entries[id.0];
        entry.expires = entry.expires.max(from.expires);
        self.pit.sweep.watch(entry.expires);
        Ok(())
    }

    /// Removes the in-record of `face`, and returns true. If no other face has one, it changes
    /// nothing and returns false, and the caller removes the whole entry.
    pub fn remove_in_record(&mut self, id: EntryId, face: FaceId) -> bool {
        let others = self.in_records(id).any(|record| record.face != face);
        if others {
            self.pit.retain_in_records(id.0, |record| record.face != face);
            self.pit.sweep.watch(self.pit.entries[id.0].expires);
        }
        others
    }

    /// Removes an entry with its records.
    #[inline(always)]
    pub fn remove_entry(&mut self, id: EntryId) {
        let Entry { name_id, next, mut in_records, mut out_records, .. } = self.pit.entries[id.0];
        while in_records != 0 {
            in_records = self.pit.free_in_record(in_records);
        }
        while out_records != 0 {
            self.pit.out_records.remove(out_records);
            out_records = self.pit.out_records[out_records].next;
        }
        if self.names[name_id].first_pit_entry == id.0 {
            self.names[name_id].first_pit_entry = next;
        } else {
            let before = self.entries(name_id).find(|&other| self.entry(other).next == id.0);
            self.entry_mut(before.expect("an entry is in its name's chain")).next = next;
        }
        self.pit.entries[id.0].name_id = NameId::NONE;
        self.pit.entries.remove(id.0);
        self.release(name_id);
    }

    /// The in-records, in order of arrival. Some may have expired.
    #[inline(always)]
    pub fn in_records(&self, id: EntryId) -> impl Iterator<Item = &InRecord> {
        let in_records = &self.pit.in_records;
        chain(self.entry(id).in_records, |index| in_records[index].next)
            .map(|index| &in_records[index])
    }

    /// Changes the scheme's note on the Interest from `face`.
    pub fn set_note(&mut self, id: EntryId, face: FaceId, note: u64) {
        let in_records = &self.pit.in_records;
        let index = chain(self.entry(id).in_records, |index| in_records[index].next)
            .find(|&p| in_records[p].face == face);
        if let Some(index) = index {
            self.pit.in_records[index].note = note;
        }
    }

    /// The Interest of a record, as it arrived.
    #[inline]
    pub fn interest(&self, record: &InRecord) -> Interest<'_> {
        Interest::parse(self.interest_bytes(record)).expect("only checked packets are kept")
    }

    /// The same, not parsed.
    #[inline]
    pub fn interest_bytes(&self, record: &InRecord) -> &[u8] {
        let bytes = self.pit.arena.get(record.slot);
        &bytes[..bytes.len() - usize::from(record.token_len + record.state_len)]
    }

    /// The token that the answer to a record must repeat.
    #[inline(always)]
    pub fn pit_token(&self, record: &InRecord) -> &[u8] {
        if record.token_len == 0 {
            return &[];
        }
        let bytes = self.pit.arena.get(record.slot);
        let end = bytes.len() - usize::from(record.state_len);
        &bytes[end - usize::from(record.token_len)..end]
    }

    /// The scheme state that a record's Interest came with.
    pub fn scheme_state(&self, record: &InRecord) -> &[u8] {
        let bytes = self.pit.arena.get(record.slot);
        &bytes[bytes.len() - usize::from(record.state_len)..]
    }

    /// The out-records.
    #[inline(always)]
    pub fn out_records(&self, id: EntryId) -> impl Iterator<Item = &OutRecord> {
        let out_records = &self.pit.out_records;
        chain(self.entry(id).out_records, |index| out_records[index].next)
            .map(|index| &out_records[index].record)
    }

    /// The out-record of `face`.
    #[inline(always)]
    pub fn out_record_mut(&mut self, id: EntryId, face: FaceId) -> Option<&mut OutRecord> {
        let out_records = &self.pit.out_records;
        let mut indices = chain(self.entry(id).out_records, |index| out_records[index].next);
        let index = indices.find(|&index| out_records[index].record.face == face)?;
        drop(indices);
        Some(&mut self.pit.out_records[index].record)
    }

    /// Adds an out-record, replacing any earlier one for the same face.
    #[inline(always)]
    pub fn set_out_record(&mut self, id: EntryId, record: OutRecord) {
        if let Some(earlier) = self.out_record_mut(id, record.face) {
            *earlier = record;
        } else {
            let entry = &mut self.pit.entries[id.0];
            entry.out_records =
                self.pit.out_records.insert(OutLink { record, next: entry.out_records });
        }
    }

    /// Removes the out-record of `face`, and says whether there was one.
    pub fn remove_out_record(&mut self, id: EntryId, face: FaceId) -> bool {
        let Pit { entries, out_records, .. } = &mut self.pit;
        let pairs = successors(Some((0, entries[id.0].out_records)), |&(_, at)| {
            Some((at, out_records[at].next))
        });
        let found = pairs
            .take_while(|&(_, at)| at != 0)
            .find(|&(_, at)| out_records[at].record.face == face);
        let Some((before, index)) = found else { return false };
        let next = out_records[index].next;
        *(if before == 0 {
            &mut entries[id.0].out_records
        } else {
            &mut out_records[before].next
        }) = next;
        out_records.remove(index);
        true
    }

    /// When [`sweep`](Self::sweep) next has work.
    #[inline]
    pub fn next_sweep(&self) -> Instant {
        if self.pit.entries.len() == 0 { Instant::NEVER } else { self.pit.sweep.next_step() }
    }

    /// Makes a later sweep report an entry again that the caller kept when it was reported expired.
    #[inline]
    pub fn watch_expiry(&mut self, id: EntryId) {
        self.pit.sweep.watch(self.pit.entries[id.0].expires);
    }

    /// Takes one step of a sweep, and appends the expired entries for the caller to remove.
    pub fn sweep(&mut self, now: Instant, expired: &mut Vec<EntryId>) {
        self.pit.sweep.step(self.pit.entries.slots(), now, expired);
    }
}
