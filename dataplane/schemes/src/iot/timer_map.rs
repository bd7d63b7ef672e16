//! A bounded map in which each key falls due at some time.

use std::collections::BTreeSet;

use poolcache_engine::scheme::Context;
use poolcache_tables::{BoundedMap, Instant};

pub(super) struct Agenda<V> {
    limit: usize,
    entries: BoundedMap<(Instant, V)>,
    order: BTreeSet<(Instant, u64)>,
}

impl<V> Agenda<V> {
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

    /// Sets a key's value and time, and the timer. In a full map the key set longest ago leaves.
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

    /// Takes out what is due, a burst at a time so that packets are not kept waiting, and sets the
    /// timer for the rest.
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
