//! The pending Interest table. Entries hang off their name's node, and records off their entry.

mod expiry;
pub(crate) mod quota;
mod records;

use std::iter::successors;

use poolcache_wire::Interest;
pub use records::{Downstream, Entry, EntryId, InRecord, OutRecord, Selector};

use crate::memory::{Arena, Slab};
use crate::pit::quota::Shares;
use crate::{FaceId, Instant, NameHash, NodeId, PitLimits, Tables};

/// The most entries for one name. Each lookup walks them.
const MAX_ENTRIES_PER_NAME: usize = 64;

/// The PIT has no room for an Interest from this face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PitFull;

#[derive(Clone, Copy)]
struct OutLink {
    record: OutRecord,
    next: u32,
}

pub(crate) struct Pit {
    entries: Slab<Entry>,
    ins: Slab<InRecord>,
    outs: Slab<OutLink>,
    pub arena: Arena,
    shares: Shares,
    sweep: expiry::Sweep,
}

/// The places of a chain that starts at `first` and ends in 0.
#[inline(always)]
fn chain(mut place: u32, next: impl Fn(u32) -> u32) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        (place != 0).then(|| {
            let following = next(place);
            std::mem::replace(&mut place, following)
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
            ins: Slab::new(InRecord::UNUSED),
            outs: Slab::new(OutLink { record, next: 0 }),
            arena: Arena::default(),
            shares: Shares::new(limits),
            sweep: expiry::Sweep::new(),
        }
    }

    #[inline(always)]
    pub fn name(&self, entry: u32) -> &[u8] {
        let record = &self.ins[self.entries[entry].ins];
        self.arena.part(record.slot, record.name_at.into(), record.name_len.into())
    }

    pub fn renumber(&mut self, mut entry: u32, node: NodeId) {
        while entry != 0 {
            self.entries[entry].node = node;
            entry = self.entries[entry].next;
        }
    }

    pub fn pack(&mut self) {
        self.arena.pack(|owner, place| self.ins[owner].slot.place = place);
        self.entries.shrink_if_empty();
        self.ins.shrink_if_empty();
        self.outs.shrink_if_empty();
    }

    pub fn bytes(&self) -> usize {
        self.entries.bytes() + self.ins.bytes() + self.outs.bytes() + self.arena.bytes()
    }

    #[inline(always)]
    fn new_in_record(&mut self, from: &Downstream<'_>) -> Result<u32, PitFull> {
        let (packet, name) = (from.interest.as_bytes(), from.interest.base_name().as_bytes());
        let extra = from.pit_token.len() + from.scheme_state.len();
        let grant = self.shares.take(from.face, packet.len() + extra).ok_or(PitFull)?;
        let place = self.ins.insert(InRecord {
            expires: from.expires,
            note: from.note,
            face: from.face,
            nonce: from.nonce,
            spent_hints: from.spent_hints,
            name_len: name.len() as u16,
            name_at: (name.as_ptr().addr() - packet.as_ptr().addr()) as u8,
            token_len: from.pit_token.len() as u8,
            state_len: from.scheme_state.len() as u8,
            grant,
            ..InRecord::UNUSED
        });
        let (slot, bytes) = self.arena.take(place, (packet.len() + extra) as u16);
        let (head, tail) = bytes.split_at_mut(packet.len());
        head.copy_from_slice(packet);
        if extra > 0 {
            let (token, state) = tail.split_at_mut(from.pit_token.len());
            token.copy_from_slice(from.pit_token);
            state.copy_from_slice(from.scheme_state);
        }
        self.ins[place].slot = slot;
        Ok(place)
    }

    /// Returns the next record's place.
    #[inline(always)]
    fn free_in_record(&mut self, place: u32) -> u32 {
        let InRecord { face, slot, grant, next, .. } = self.ins[place];
        self.shares.give_back(face, slot.len.into(), grant);
        self.arena.free(slot);
        self.ins.remove(place);
        next
    }

    /// Removes the records that `keep` refuses, sets the entry's expiry by the others, and returns
    /// the place of the last of them.
    fn retain_ins(&mut self, entry: u32, mut keep: impl FnMut(&InRecord) -> bool) -> u32 {
        let (mut place, mut last) = (std::mem::take(&mut self.entries[entry].ins), 0);
        let mut expires = Instant::ZERO;
        while place != 0 {
            if keep(&self.ins[place]) {
                expires = expires.max(self.ins[place].expires);
                self.append_in(entry, last, place);
                (last, place) = (place, std::mem::take(&mut self.ins[place].next));
            } else {
                place = self.free_in_record(place);
            }
        }
        self.entries[entry].expires = expires;
        last
    }

    fn append_in(&mut self, entry: u32, last: u32, place: u32) {
        *(if last == 0 { &mut self.entries[entry].ins } else { &mut self.ins[last].next }) = place;
    }
}

impl Tables {
    /// Whether an Interest waits for this name.
    #[inline(always)]
    pub fn is_pending(&self, node: NodeId) -> bool {
        self.nodes[node].entries != 0
    }

    /// The entries of a name, expired ones included.
    #[inline(always)]
    pub fn entries(&self, node: NodeId) -> impl Iterator<Item = EntryId> {
        chain(self.nodes[node].entries, |place| self.pit.entries[place].next).map(EntryId)
    }

    /// Every entry of the shard.
    pub fn all_entries(&self) -> impl Iterator<Item = EntryId> {
        let entries = (0..).map(EntryId).zip(self.pit.entries.places());
        entries.filter(|(_, entry)| entry.node != NodeId::NONE).map(|(id, _)| id)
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

    /// The entry at a place, unless that place is empty now.
    #[inline]
    pub fn entry_if_used(&self, id: EntryId) -> Option<&Entry> {
        self.pit.entries.places().get(id.0 as usize).filter(|entry| entry.node != NodeId::NONE)
    }

    /// An entry, to change its public fields.
    #[inline(always)]
    pub fn entry_mut(&mut self, id: EntryId) -> &mut Entry {
        &mut self.pit.entries[id.0]
    }

    /// Adds an entry with its first Interest. `node` is what [`find`](Self::find) gives for its name.
    #[inline(always)]
    pub fn add_entry(
        &mut self,
        hash: NameHash,
        node: Option<NodeId>,
        selector: Selector,
        from: &Downstream<'_>,
    ) -> Result<EntryId, PitFull> {
        if node.is_some_and(|node| self.entries(node).count() >= MAX_ENTRIES_PER_NAME) {
            return Err(PitFull);
        }
        let ins = self.pit.new_in_record(from)?;
        let node = node.unwrap_or_else(|| self.add_node(hash));
        let (next, expires) = (self.nodes[node].entries, from.expires);
        let entry = Entry { selector, expires, node, next, ins, ..Entry::default() };
        let place = self.pit.entries.insert(entry);
        self.nodes[node].entries = place;
        self.pit.sweep.watch(expires);
        Ok(EntryId(place))
    }

    /// Adds an Interest to an entry, in place of an earlier one from the same face.
    pub fn join(&mut self, id: EntryId, from: &Downstream<'_>) -> Result<(), PitFull> {
        let place = self.pit.new_in_record(from)?;
        let last = self.pit.retain_ins(id.0, |record| record.face != from.face);
        self.pit.append_in(id.0, last, place);
        let entry = &mut self.pit.entries[id.0];
        entry.expires = entry.expires.max(from.expires);
        self.pit.sweep.watch(entry.expires);
        Ok(())
    }

    /// Stops `face` waiting, unless it is the only one: then the caller removes the entry instead.
    /// Returns whether others wait.
    pub fn leave(&mut self, id: EntryId, face: FaceId) -> bool {
        let others = self.in_records(id).any(|record| record.face != face);
        if others {
            self.pit.retain_ins(id.0, |record| record.face != face);
            self.pit.sweep.watch(self.pit.entries[id.0].expires);
        }
        others
    }

    /// Removes an entry with its records.
    #[inline(always)]
    pub fn remove_entry(&mut self, id: EntryId) {
        let Entry { node, next, mut ins, mut outs, .. } = self.pit.entries[id.0];
        while ins != 0 {
            ins = self.pit.free_in_record(ins);
        }
        while outs != 0 {
            self.pit.outs.remove(outs);
            outs = self.pit.outs[outs].next;
        }
        if self.nodes[node].entries == id.0 {
            self.nodes[node].entries = next;
        } else {
            let before = self.entries(node).find(|&other| self.entry(other).next == id.0);
            self.entry_mut(before.expect("an entry is in its node's chain")).next = next;
        }
        self.pit.entries[id.0].node = NodeId::NONE;
        self.pit.entries.remove(id.0);
        self.release(node);
    }

    /// The faces that wait, in order of arrival. Some may have expired.
    #[inline(always)]
    pub fn in_records(&self, id: EntryId) -> impl Iterator<Item = &InRecord> {
        let ins = &self.pit.ins;
        chain(self.entry(id).ins, |place| ins[place].next).map(|place| &ins[place])
    }

    /// Changes the scheme's note on the Interest from `face`.
    pub fn set_note(&mut self, id: EntryId, face: FaceId, note: u64) {
        let ins = &self.pit.ins;
        let place =
            chain(self.entry(id).ins, |place| ins[place].next).find(|&p| ins[p].face == face);
        if let Some(place) = place {
            self.pit.ins[place].note = note;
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

    /// The faces that were asked.
    #[inline(always)]
    pub fn out_records(&self, id: EntryId) -> impl Iterator<Item = &OutRecord> {
        let outs = &self.pit.outs;
        chain(self.entry(id).outs, |place| outs[place].next).map(|place| &outs[place].record)
    }

    /// The record of asking `face`.
    #[inline(always)]
    pub fn out_record_mut(&mut self, id: EntryId, face: FaceId) -> Option<&mut OutRecord> {
        let outs = &self.pit.outs;
        let mut places = chain(self.entry(id).outs, |place| outs[place].next);
        let place = places.find(|&place| outs[place].record.face == face)?;
        drop(places);
        Some(&mut self.pit.outs[place].record)
    }

    /// Records that a face was asked, in place of an earlier record for it.
    #[inline(always)]
    pub fn set_out_record(&mut self, id: EntryId, record: OutRecord) {
        if let Some(earlier) = self.out_record_mut(id, record.face) {
            *earlier = record;
        } else {
            let entry = &mut self.pit.entries[id.0];
            entry.outs = self.pit.outs.insert(OutLink { record, next: entry.outs });
        }
    }

    /// Forgets that `face` was asked, and says whether it was.
    pub fn remove_out_record(&mut self, id: EntryId, face: FaceId) -> bool {
        let Pit { entries, outs, .. } = &mut self.pit;
        let pairs = successors(Some((0, entries[id.0].outs)), |&(_, at)| Some((at, outs[at].next)));
        let found =
            pairs.take_while(|&(_, at)| at != 0).find(|&(_, at)| outs[at].record.face == face);
        let Some((before, place)) = found else { return false };
        let next = outs[place].next;
        *(if before == 0 { &mut entries[id.0].outs } else { &mut outs[before].next }) = next;
        outs.remove(place);
        true
    }
}
