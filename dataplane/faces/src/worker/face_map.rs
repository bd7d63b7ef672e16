//! A worker's table of per-face state, indexed by face number.

use poolcache_tables::FaceId;

use crate::shared::Shared;

/// Maps faces to values without hashing. A face has the same slot as in the shared directory, so two
/// faces that exist never collide. A slot may still hold a face that has just been removed there.
pub(crate) struct FaceMap<T> {
    /// Grows as faces are inserted, up to the directory's size.
    slots: Vec<Option<Box<(FaceId, T)>>>,
    mask: usize,
}

impl<T> FaceMap<T> {
    pub fn new(shared: &Shared) -> Self {
        Self { slots: Vec::new(), mask: shared.directory.len() - 1 }
    }

    #[inline(always)]
    fn index(&self, face: FaceId) -> usize {
        face.number() as usize & self.mask
    }

    #[inline(always)]
    pub fn get(&self, face: FaceId) -> Option<&T> {
        let (id, value) = self.slots.get(self.index(face))?.as_deref()?;
        (*id == face).then_some(value)
    }

    #[inline(always)]
    pub fn get_mut(&mut self, face: FaceId) -> Option<&mut T> {
        let index = self.index(face);
        let (id, value) = self.slots.get_mut(index)?.as_deref_mut()?;
        (*id == face).then_some(value)
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.slots.iter().flatten().map(|entry| &entry.1)
    }

    /// The face that is in the slot of `face`, which may be another one.
    pub fn occupant(&self, face: FaceId) -> Option<FaceId> {
        self.slots.get(self.index(face))?.as_ref().map(|entry| entry.0)
    }

    /// Replaces whatever is in the slot of `face`.
    pub fn insert(&mut self, face: FaceId, value: T) {
        let index = self.index(face);
        if index >= self.slots.len() {
            self.slots.resize_with((index + 1).next_power_of_two(), || None);
        }
        self.slots[index] = Some(Box::new((face, value)));
    }

    pub fn remove(&mut self, face: FaceId) -> Option<T> {
        let index = self.index(face);
        self.slots.get_mut(index)?.take_if(|entry| entry.0 == face).map(|entry| entry.1)
    }
}
