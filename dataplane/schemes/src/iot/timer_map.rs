//! A bounded map in which each entry has a deadline. It sets the scheme's timer for the earliest.

use std::collections::BTreeSet;

use poolcache_engine::scheme::Context;
use poolcache_tables::{BoundedMap, Instant};

pub(super) struct TimerMap<V> {
    limit: usize,
    entries: BoundedMap<(Instant, V)>,
    order: BTreeSet<(Instant, u64)>,
}

impl<V> TimerMap<V> {
    pub fn new(limit: usize) -> Self {
        Self { limit: limit.max(1), entries: BoundedMap::new(limit), order: BTreeSet::new() }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&self, key: u64) -> Option<&V> {
        self.entries.get(key).map(|(_, value)| value)
    }

    pub fn get_mut(&mut self, key: u64) -> Option<&mut V> {
        self.entries.get_mut(key).map(|(_, value)| value)
    }

    /// Inserts or replaces an entry, and sets the timer for it. A full map drops the entry that was
    /// set longest ago.
    pub fn set(&mut self, context: &mut Context<'_>, key: u64, due: Instant, value: V) {
        self.remove(key);
        if let Some((oldest, _)) = self.entries.oldest().filter(|_| self.len() >= self.limit) {
            self.remove(oldest);
        }
        self.entries.insert(key, (due, value));
        self.order.insert((due, key));
        context.wake_at(due);
    }

    pub fn remove(&mut self, key: u64) -> Option<V> {
        let (due, value) = self.entries.remove(key)?;
        self.order.remove(&(due, key));
        Some(value)
    }

    /// Removes and returns the entries that are due, and sets the timer for the rest. It returns at
    /// most one burst, so that packets are not kept waiting.
    pub fn take_due(&mut self, context: &mut Context<'_>) -> Vec<(u64, V)> {
        let mut taken = Vec::new();
        while let Some(&(due, key)) = self.order.first() {
            if due > context.now() || taken.len() == poolcache_engine::BURST {
                context.wake_at(due);
                break;
            }
            taken.extend(self.remove(key).map(|value| (key, value)));
        }
        taken
    }
}
