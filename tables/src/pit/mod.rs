//! The storage of the pending Interest table. Each name has a linked list of PIT entries, and each
//! of those has lists of in-records and out-records.

mod expiry;
mod quota;
mod records;

pub use quota::PitLimits;
pub use records::{Downstream, Entry, EntryId, InRecord, OutRecord, Selector};

use self::quota::Quota;
use crate::memory::{Arena, Slab};
use crate::{Instant, NameId};

/// The PIT has no room for an Interest from this face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PitFull;

/// An out-record, and the slot of the next one of its entry.
#[derive(Clone, Copy)]
pub(crate) struct OutLink {
    pub record: OutRecord,
    pub next: u32,
}

pub(crate) struct Pit {
    pub entries: Slab<Entry>,
    pub in_records: Slab<InRecord>,
    pub out_records: Slab<OutLink>,
    pub arena: Arena,
    quota: Quota,
    pub sweep: expiry::Sweep,
}

/// The indices of a linked list that starts at `first` and ends in 0.
#[inline(always)]
pub(crate) fn chain(mut index: u32, next: impl Fn(u32) -> u32) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        (index != 0).then(|| {
            let following = next(index);
            std::mem::replace(&mut index, following)
        })
    })
}

impl Pit {
    pub fn new(limits: PitLimits) -> Self {
        let InRecord { face, nonce, expires, .. } = InRecord::UNUSED;
        let record =
            OutRecord { sent: expires, expires, face, nonce, suppression_ms: 0, nack: None };
        Self {
            entries: Slab::new(Entry::default()),
            in_records: Slab::new(InRecord::UNUSED),
            out_records: Slab::new(OutLink { record, next: 0 }),
            arena: Arena::default(),
            quota: Quota::new(limits),
            sweep: expiry::Sweep::new(),
        }
    }

    #[inline(always)]
    pub fn name(&self, entry: u32) -> &[u8] {
        let record = &self.in_records[self.entries[entry].in_records];
        self.arena.part(record.slot, record.name_at.into(), record.name_len.into())
    }

    pub fn renumber(&mut self, mut entry: u32, name_id: NameId) {
        while entry != 0 {
            self.entries[entry].name_id = name_id;
            entry = self.entries[entry].next;
        }
    }

    pub fn compact(&mut self) {
        self.arena.compact(|owner, index| self.in_records[owner].slot.index = index);
        self.entries.shrink_if_empty();
        self.in_records.shrink_if_empty();
        self.out_records.shrink_if_empty();
    }

    pub fn bytes(&self) -> usize {
        self.entries.bytes()
            + self.in_records.bytes()
            + self.out_records.bytes()
            + self.arena.bytes()
    }

    #[inline(always)]
    pub fn new_in_record(&mut self, from: &Downstream<'_>) -> Result<u32, PitFull> {
        let (packet, name) = (from.interest.as_bytes(), from.interest.base_name().as_bytes());
        let extra = from.pit_token.len() + from.scheme_state.len();
        let charge = self.quota.reserve(from.face, packet.len() + extra).ok_or(PitFull)?;
        let index = self.in_records.insert(InRecord {
            expires: from.expires,
            note: from.note,
            face: from.face,
            nonce: from.nonce,
            spent_hints: from.spent_hints,
            name_len: name.len() as u16,
            name_at: (name.as_ptr().addr() - packet.as_ptr().addr()) as u8,
            token_len: from.pit_token.len() as u8,
            state_len: from.scheme_state.len() as u8,
            charge,
            ..InRecord::UNUSED
        });
        let (slot, bytes) = self.arena.allocate(index, (packet.len() + extra) as u16);
        let (head, tail) = bytes.split_at_mut(packet.len());
        head.copy_from_slice(packet);
        if extra > 0 {
            let (token, state) = tail.split_at_mut(from.pit_token.len());
            token.copy_from_slice(from.pit_token);
            state.copy_from_slice(from.scheme_state);
        }
        self.in_records[index].slot = slot;
        Ok(index)
    }

    /// Frees an in-record, and returns the index of the next one.
    #[inline(always)]
    pub fn free_in_record(&mut self, index: u32) -> u32 {
        let InRecord { face, slot, charge, next, .. } = self.in_records[index];
        self.quota.release(face, slot.len.into(), charge);
        self.arena.free(slot);
        self.in_records.remove(index);
        next
    }

    /// Removes the in-records for which `keep` is false, and sets the entry's expiry from the rest.
    /// Returns the index of the last one that remains.
    pub fn retain_in_records(
        &mut self,
        entry: u32,
        mut keep: impl FnMut(&InRecord) -> bool,
    ) -> u32 {
        let (mut index, mut last) = (std::mem::take(&mut self.entries[entry].in_records), 0);
        let mut expires = Instant::ZERO;
        while index != 0 {
            if keep(&self.in_records[index]) {
                expires = expires.max(self.in_records[index].expires);
                self.append_in_record(entry, last, index);
                (last, index) = (index, std::mem::take(&mut self.in_records[index].next));
            } else {
                index = self.free_in_record(index);
            }
        }
        self.entries[entry].expires = expires;
        last
    }

    pub fn append_in_record(&mut self, entry: u32, last: u32, index: u32) {
        match last {
            0 => self.entries[entry].in_records = index,
            _ => self.in_records[last].next = index,
        }
    }
}
