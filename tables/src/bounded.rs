//! A bounded FIFO map, for anything that is remembered about names that are not cached.

use std::collections::VecDeque;

use hashbrown::HashTable;

use crate::memory::{SMALL, growth};

/// A map from hashes to values that never holds more than its limit: one more key displaces the
/// one inserted longest ago. Keys must already be well mixed, as a [`NameHash`](crate::NameHash) is.
#[derive(Clone, Debug)]
pub struct BoundedMap<V> {
    limit: usize,
    /// Oldest first. Removed keys leave a gap.
    queue: VecDeque<(u64, Option<V>)>,
    /// The serial number of the queue's front.
    front: u32,
    /// The serial number of each key. Its position in the queue is that less `front`.
    serials: HashTable<u32>,
}

impl<V> BoundedMap<V> {
    /// An empty map. It takes memory only as it fills.
    pub fn new(limit: usize) -> Self {
        let mut map = Self { limit, queue: VecDeque::new(), front: 0, serials: HashTable::new() };
        map.set_limit(limit);
        map
    }

    /// Changes the limit, which is at least 1, and forgets what exceeds it.
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit.clamp(1, 1 << 30);
        while self.len() > self.limit {
            self.pop_oldest();
        }
        // With its gaps, the queue of a full map is up to twice as long as the limit.
        if self.queue.capacity() > SMALL + self.limit / 2 * 5 {
            self.serials = HashTable::with_capacity(self.len());
            self.close_gaps();
            self.queue.shrink_to_fit();
        }
    }

    /// The number of keys.
    #[inline]
    pub fn len(&self) -> usize {
        self.serials.len()
    }

    /// Whether there is no key.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.serials.is_empty()
    }

    #[inline]
    fn position(&self, key: u64) -> Option<usize> {
        let position = |serial: &u32| serial.wrapping_sub(self.front) as usize;
        self.serials.find(key, |serial| self.queue[position(serial)].0 == key).map(position)
    }

    /// The value of `key`.
    #[inline]
    pub fn get(&self, key: u64) -> Option<&V> {
        self.queue[self.position(key)?].1.as_ref()
    }

    /// The value of `key`. Changing it does not make the key younger.
    #[inline]
    pub fn get_mut(&mut self, key: u64) -> Option<&mut V> {
        let position = self.position(key)?;
        self.queue[position].1.as_mut()
    }

    /// Makes `key` the youngest key, and returns its previous value.
    pub fn insert(&mut self, key: u64, value: V) -> Option<V> {
        let previous = self.remove(key);
        if self.len() >= self.limit {
            self.pop_oldest();
        }
        if self.queue.len() > 2 * self.len() + 8 {
            self.close_gaps();
        }
        if self.queue.len() == self.queue.capacity() {
            self.queue.reserve_exact(growth(self.queue.len()));
        }
        self.queue.push_back((key, Some(value)));
        self.add_to_index(self.queue.len() - 1);
        previous
    }

    fn add_to_index(&mut self, position: usize) {
        let Self { queue, front, serials, .. } = self;
        let key_of = |serial: &u32| queue[serial.wrapping_sub(*front) as usize].0;
        serials.insert_unique(queue[position].0, front.wrapping_add(position as u32), key_of);
    }

    #[cold]
    fn close_gaps(&mut self) {
        self.queue.retain(|(_, value)| value.is_some());
        self.serials.clear();
        (0..self.queue.len()).for_each(|position| self.add_to_index(position));
    }

    /// Forgets `key`, and returns its value.
    pub fn remove(&mut self, key: u64) -> Option<V> {
        let Self { queue, front, serials, .. } = self;
        let position = |serial: u32| serial.wrapping_sub(*front) as usize;
        let (serial, _) = serials.find_entry(key, |&s| queue[position(s)].0 == key).ok()?.remove();
        let value = queue[position(serial)].1.take();
        while queue.pop_front_if(|(_, value)| value.is_none()).is_some() {
            *front = front.wrapping_add(1);
        }
        value
    }

    /// The key that would be displaced next, and its value.
    #[inline]
    pub fn oldest(&self) -> Option<(u64, &V)> {
        self.iter().next()
    }

    /// Forgets the oldest key, and returns it with its value.
    pub fn pop_oldest(&mut self) -> Option<(u64, V)> {
        let key = self.queue.front()?.0;
        Some((key, self.remove(key)?))
    }

    /// Keys and values, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = (u64, &V)> {
        self.queue.iter().filter_map(|(key, value)| Some((*key, value.as_ref()?)))
    }

    /// The memory that it takes, apart from what values point to.
    pub fn bytes(&self) -> usize {
        self.queue.capacity() * size_of::<(u64, Option<V>)>() + self.serials.allocation_size()
    }
}
