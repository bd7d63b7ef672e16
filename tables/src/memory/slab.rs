//! A slab of reusable numbered slots, and the compaction of any array that has a free list.

use std::ops::{Index, IndexMut};

/// Compacts an array of `len` slots, of which those in `free_list` are empty. Calls `shift(from,
/// to)` for each used slot that must move, clears `free_list`, and returns the new length.
pub(crate) fn compact(
    len: usize,
    free_list: &mut Vec<u32>,
    mut shift: impl FnMut(u32, u32),
) -> usize {
    let compacted = len - free_list.len();
    free_list.sort_unstable();
    let (kept, cut) =
        free_list.split_at(free_list.partition_point(|&free| (free as usize) < compacted));
    let mut cut = cut.iter().peekable();
    let movers = (compacted as u32..len as u32).filter(|index| cut.next_if_eq(&index).is_none());
    movers.zip(kept).for_each(|(from, &to)| shift(from, to));
    free_list.clear();
    free_list.shrink_to(1 << 15);
    compacted
}

/// Values under small numbers, in a plain array. Number 0 is never given out, so it can mean "none".
#[derive(Debug)]
pub(crate) struct Slab<T> {
    values: Vec<T>,
    /// The slot freed last is reused first, while it is still in the processor's cache.
    free_list: Vec<u32>,
}

impl<T: Copy> Slab<T> {
    pub fn new(filler: T) -> Self {
        Self { values: vec![filler], free_list: Vec::new() }
    }

    #[inline(always)]
    pub fn insert(&mut self, value: T) -> u32 {
        if let Some(index) = self.free_list.pop() {
            self.values[index as usize] = value;
            return index;
        }
        self.values.push(value);
        (self.values.len() - 1) as u32
    }

    /// Frees a slot. Its value stays readable until the slot is reused.
    #[inline]
    pub fn remove(&mut self, index: u32) {
        self.free_list.push(index);
    }

    /// The number of values.
    #[inline]
    pub fn len(&self) -> usize {
        self.values.len() - 1 - self.free_list.len()
    }

    /// Every slot, including free ones and number 0.
    pub fn slots(&self) -> &[T] {
        &self.values
    }

    /// Frees the memory left from a past peak, if the slab is empty.
    pub fn shrink_if_empty(&mut self) {
        if self.len() == 0 && self.free_list.len() > 1 << 14 {
            *self = Self::new(self.values[0]);
        }
    }

    pub fn bytes(&self) -> usize {
        self.values.capacity() * size_of::<T>() + self.free_list.capacity() * 4
    }
}

impl<T> Index<u32> for Slab<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, index: u32) -> &T {
        &self.values[index as usize]
    }
}

impl<T> IndexMut<u32> for Slab<T> {
    #[inline(always)]
    fn index_mut(&mut self, index: u32) -> &mut T {
        &mut self.values[index as usize]
    }
}
