//! A vector with little spare capacity, since a policy's memory counts against the store's limit.

use std::ops::{Deref, DerefMut};

/// An array of up to this many values grows by doubling, and never shrinks.
pub(crate) const SMALL: usize = 4096;

/// How many elements a full array of `len` grows by.
pub(crate) fn growth(len: usize) -> usize {
    (len / 8).max(len.clamp(4, SMALL))
}

/// A `Vec` that grows in small steps, and gives memory back.
pub(crate) struct CompactVec<T>(Vec<T>);

impl<T> CompactVec<T> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    #[inline]
    pub fn push(&mut self, value: T) {
        if self.0.len() == self.0.capacity() {
            self.0.reserve_exact(growth(self.0.len()));
        }
        self.0.push(value);
    }

    #[inline]
    pub fn swap_remove(&mut self, position: usize) -> T {
        if self.0.capacity() > 2 * SMALL + self.0.len() + self.0.len() / 2 {
            self.0.shrink_to_fit();
        }
        self.0.swap_remove(position)
    }

    pub fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<T>()
    }
}

impl<T> Deref for CompactVec<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for CompactVec<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}
