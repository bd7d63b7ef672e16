//! Numbered places that are reused, and packed together when too many are empty.

use std::ops::{Index, IndexMut};

/// Plans how to pack `len` places of which `holes` are empty: calls `shift(from, to)` for each
/// full place that moves, empties `holes`, and returns the new length.
pub(crate) fn pack(len: usize, holes: &mut Vec<u32>, mut shift: impl FnMut(u32, u32)) -> usize {
    let packed = len - holes.len();
    holes.sort_unstable();
    let (kept, cut) = holes.split_at(holes.partition_point(|&hole| (hole as usize) < packed));
    let mut cut = cut.iter().peekable();
    let movers = (packed as u32..len as u32).filter(|place| cut.next_if_eq(&place).is_none());
    movers.zip(kept).for_each(|(from, &to)| shift(from, to));
    holes.clear();
    holes.shrink_to(1 << 15);
    packed
}

/// Values under small numbers, in a plain array. Number 0 is never given out, so it can mean "none".
#[derive(Debug)]
pub(crate) struct Slab<T> {
    values: Vec<T>,
    /// The newest hole is reused first, while it is still in the processor's cache.
    holes: Vec<u32>,
}

impl<T: Copy> Slab<T> {
    pub fn new(filler: T) -> Self {
        Self { values: vec![filler], holes: Vec::new() }
    }

    #[inline(always)]
    pub fn insert(&mut self, value: T) -> u32 {
        if let Some(place) = self.holes.pop() {
            self.values[place as usize] = value;
            return place;
        }
        self.values.push(value);
        (self.values.len() - 1) as u32
    }

    /// Frees a place. Its value stays readable until the place is reused.
    #[inline]
    pub fn remove(&mut self, place: u32) {
        self.holes.push(place);
    }

    /// The number of values.
    #[inline]
    pub fn len(&self) -> usize {
        self.values.len() - 1 - self.holes.len()
    }

    /// Every place, empty ones and number 0 included.
    pub fn places(&self) -> &[T] {
        &self.values
    }

    /// Gives back the memory of a past peak, if there is no value.
    pub fn shrink_if_empty(&mut self) {
        if self.len() == 0 && self.holes.len() > 1 << 14 {
            *self = Self::new(self.values[0]);
        }
    }

    pub fn bytes(&self) -> usize {
        self.values.capacity() * size_of::<T>() + self.holes.capacity() * 4
    }
}

impl<T> Index<u32> for Slab<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, place: u32) -> &T {
        &self.values[place as usize]
    }
}

impl<T> IndexMut<u32> for Slab<T> {
    #[inline(always)]
    fn index_mut(&mut self, place: u32) -> &mut T {
        &mut self.values[place as usize]
    }
}
