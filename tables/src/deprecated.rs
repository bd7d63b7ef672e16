//! The names that renamed items had in the release.

use crate::{Downstream, Entry, EntryId, FaceId, NameHash, NameId, PitFull, Tables};

/// The former name of [`NameId`].
#[deprecated(note = "use `NameId`")]
pub type NodeId = NameId;

impl Entry {
    /// The former name of [`name_id`](Self::name_id).
    #[deprecated(note = "use `name_id`")]
    #[inline(always)]
    pub fn node(&self) -> NameId {
        self.name_id()
    }
}

impl Tables {
    /// The former name of [`prefetch_name_entry`](Self::prefetch_name_entry).
    #[deprecated(note = "use `prefetch_name_entry`")]
    #[inline(always)]
    pub fn prefetch_node(&self, hash: NameHash) -> Option<NameId> {
        self.prefetch_name_entry(hash)
    }

    /// The former name of [`compact`](Self::compact).
    #[deprecated(note = "use `compact`")]
    #[inline(always)]
    pub fn tidy(&mut self) {
        self.compact()
    }

    /// The former name of [`set_external_bytes`](Self::set_external_bytes).
    #[deprecated(note = "use `set_external_bytes`")]
    #[inline(always)]
    pub fn set_bytes_beside(&mut self, bytes: usize) {
        self.set_external_bytes(bytes)
    }

    /// The former name of [`add_in_record`](Self::add_in_record).
    #[deprecated(note = "use `add_in_record`")]
    #[inline(always)]
    pub fn join(&mut self, id: EntryId, from: &Downstream<'_>) -> Result<(), PitFull> {
        self.add_in_record(id, from)
    }

    /// The former name of [`remove_in_record`](Self::remove_in_record).
    #[deprecated(note = "use `remove_in_record`")]
    #[inline(always)]
    pub fn leave(&mut self, id: EntryId, face: FaceId) -> bool {
        self.remove_in_record(id, face)
    }
}
