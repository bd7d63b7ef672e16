//! A content store for tests.

use poolcache_tables::{Capacity, Instant, NameHasher, PitLimits, Policy, Stamp, Tables};
use poolcache_wire::{Data, DataBuilder, NameBuf, types};

/// A content store of numbered names.
pub struct Cache {
    pub tables: Tables,
    hasher: NameHasher,
    pub evicted: Vec<u64>,
}

pub fn name(number: u64) -> NameBuf {
    let mut name = NameBuf::new();
    name.push_number(types::SEGMENT, number);
    name
}

pub fn packet(number: u64, len: usize) -> Vec<u8> {
    DataBuilder::new(name(number).as_name()).content(&vec![number as u8; len]).unsigned().to_vec()
}

impl Cache {
    pub fn new(capacity: Capacity, policy: &str) -> Self {
        Self::with(capacity, policy.parse().unwrap())
    }

    pub fn with(capacity: Capacity, policy: Policy) -> Self {
        let tables = Tables::new(capacity, policy, PitLimits::default(), 1);
        Self { tables, hasher: NameHasher::seeded(1), evicted: Vec::new() }
    }

    pub fn get(&mut self, number: u64) -> Option<Vec<u8>> {
        let id = self.tables.find(self.hasher.key(name(number).as_name()))?;
        self.tables.touch(id, Instant::ZERO);
        Some(self.tables.cached(id)?.packet.to_vec())
    }

    pub fn put(&mut self, number: u64, len: usize) -> bool {
        let packet = packet(number, len);
        let data = Data::parse(&packet).unwrap();
        let (key, stamp) = (
            self.hasher.key(data.name()),
            Stamp { fresh_until: Instant::NEVER, ..Stamp::default() },
        );
        let stored = self.tables.store(key, self.tables.find(key), &data, stamp, |copy| {
            self.evicted.push(copy.data().name().get(0).unwrap().number(types::SEGMENT).unwrap());
        });
        self.tables.compact();
        stored
    }

    pub fn request(&mut self, numbers: impl IntoIterator<Item = u64>) {
        for number in numbers {
            if self.get(number).is_none() {
                self.put(number, 10);
            }
        }
    }
}
