//! Arrays that take little more memory than their values, since that counts against a capacity.

use std::ops::{Deref, DerefMut};

/// An array of up to this many values grows by doubling, and never shrinks.
pub(crate) const SMALL: usize = 4096;

/// How many places to add to a full array.
pub(crate) fn growth(len: usize) -> usize {
    (len / 8).max(len.clamp(4, SMALL))
}

/// A `Vec` that grows in small steps, and gives memory back.
pub(crate) struct Snug<T>(Vec<T>);

impl<T> Snug<T> {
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
    pub fn swap_remove(&mut self, place: usize) -> T {
        if self.0.capacity() > 2 * SMALL + self.0.len() + self.0.len() / 2 {
            self.0.shrink_to_fit();
        }
        self.0.swap_remove(place)
    }

    pub fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<T>()
    }
}

impl<T> Deref for Snug<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for Snug<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}
