//! Policies that are written against the public trait.

use std::collections::{BTreeMap, HashMap};

use poolcache_tables::policy::{NewPacket, PacketId, Policy, RegisterError, ReplacementPolicy};
use poolcache_tables::{Capacity, Instant};
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::cache::{Cache, name};

/// LRU that panics if the store passes it an id that it should not.
#[derive(Default)]
struct Lru {
    clock: u64,
    newest: Option<PacketId>,
    last_use: HashMap<PacketId, u64>,
    order: BTreeMap<u64, PacketId>,
}

const LRU: Policy = Policy::new("my-lru", "LRU from outside", |_, _| Box::<Lru>::default());

impl Lru {
    fn push(&mut self, id: PacketId) {
        self.clock += 1;
        self.last_use.insert(id, self.clock);
        self.order.insert(self.clock, id);
    }
}

impl ReplacementPolicy for Lru {
    fn insert(&mut self, id: PacketId, _: &NewPacket<'_>) {
        assert!(self.newest.replace(id) < Some(id), "ids rise");
        self.push(id);
    }

    fn hit(&mut self, id: PacketId, _: Instant) {
        self.remove(id);
        self.push(id);
    }

    fn remove(&mut self, id: PacketId) {
        self.order.remove(&self.last_use.remove(&id).expect("the id is cached"));
    }

    fn evict(&mut self) -> Option<PacketId> {
        let (_, id) = self.order.pop_first()?;
        self.last_use.remove(&id);
        Some(id)
    }
}

#[test]
fn an_outside_lru_evicts_like_the_built_in_one_through_compaction_and_resizing() {
    let mut rng = SplitMix64::seed_from_u64(1);
    let mut caches = [LRU, Policy::default()].map(|p| Cache::with(Capacity::Packets(0), p));
    for capacity in ["40000", "2000", "300kB", "1", "0", "50"].map(|text| text.parse().unwrap()) {
        let before = caches[0].tables.bytes();
        caches.iter_mut().for_each(|cache| cache.tables.set_capacity(capacity));
        if capacity == Capacity::Packets(2000) {
            assert!(caches[0].tables.bytes() < before / 4 * 3, "the store was compacted");
        }
        let names = capacity.amount().clamp(10, 40_000) * 2;
        for step in 0..names * 3 / 2 {
            let (number, len) = (rng.random_range(0..names), [20, 200][rng.random_range(0..2)]);
            let [ours, built_in] = caches.each_mut().map(|cache| {
                let found = cache.get(number);
                let stored = (found.is_none() || step % 3 == 0) && cache.put(number, len);
                if step % 5000 == 0 {
                    cache.tables.erase_under(name(number).as_name(), 1);
                }
                (found, stored, std::mem::take(&mut cache.evicted))
            });
            assert_eq!(ours, built_in, "step {step} at {capacity}");
        }
    }
}

#[test]
fn an_outside_policy_takes_over_a_full_store_and_hands_it_back() {
    let mut cache = Cache::new(Capacity::Packets(3), "sieve");
    cache.request([1, 2, 3]);
    cache.tables.set_policy(LRU, 1);
    cache.request([3, 1, 2, 4, 5]);
    assert_eq!(cache.evicted, [3, 1]);
    cache.tables.set_policy(Policy::default(), 1);
    cache.request([5, 4, 2, 6]);
    assert_eq!(cache.evicted, [3, 1, 5]);
}

/// Evicts the first packet that it was given, again and again. It admits only packets that are
/// shorter than the capacity's amount, and claims much memory.
struct Stubborn {
    first: Option<PacketId>,
    capacity: Capacity,
}

const STUBBORN: Policy =
    Policy::new("stubborn", "", |capacity, _| Box::new(Stubborn { first: None, capacity }));

impl ReplacementPolicy for Stubborn {
    fn admits(&mut self, packet: &NewPacket<'_>) -> bool {
        (packet.len as u64) < self.capacity.amount()
    }

    fn insert(&mut self, id: PacketId, _: &NewPacket<'_>) {
        self.first.get_or_insert(id);
    }

    fn remove(&mut self, _: PacketId) {
        self.first = None;
    }

    fn evict(&mut self) -> Option<PacketId> {
        self.first
    }

    fn resize(&mut self, capacity: Capacity) {
        self.capacity = capacity;
    }

    fn bytes(&self) -> usize {
        1 << 30
    }
}

#[test]
fn an_outside_policy_decides_admission_learns_the_capacity_and_reports_its_memory() {
    let mut cache = Cache::with(Capacity::Packets(100), STUBBORN);
    assert!(cache.put(1, 10) && !cache.put(2, 500));
    cache.tables.set_capacity(Capacity::Packets(1000));
    assert!(cache.put(2, 500));
    assert!(cache.tables.bytes() > 1 << 30);
}

#[test]
#[should_panic(expected = "the policy \"stubborn\" evicted PacketId(1), which is not cached")]
fn evicting_a_packet_twice_panics_although_its_entry_was_reused() {
    Cache::with(Capacity::Packets(100), STUBBORN).request(0..102);
}

#[test]
#[should_panic(expected = "the policy \"stubborn\" evicted nothing from 1 cached packets")]
fn evicting_nothing_panics() {
    let mut cache = Cache::with(Capacity::Packets(100), STUBBORN);
    cache.request([1, 2]);
    cache.tables.erase_under(name(1).as_name(), 1);
    cache.tables.set_capacity(Capacity::Packets(0));
}

#[test]
fn a_registered_policy_is_found_listed_and_suggested_and_keeps_its_name() {
    let named = |name| Policy::new(name, "", |_, _| Box::<Lru>::default());
    assert!("my-lru".parse::<Policy>().is_err());
    LRU.register().unwrap();
    assert_eq!("MY-LRU".parse(), Ok(LRU));
    assert!(Policy::all().eq(Policy::ALL.iter().copied().chain([LRU])));
    assert!("my-lur".parse::<Policy>().unwrap_err().to_string().contains("mean \"my-lru\""));
    for name in ["lru", "My-Lru"] {
        assert_eq!(named(name).register(), Err(RegisterError::NameTaken(name)));
    }
    for name in ["", "a,b", "a b", "-a", "é"] {
        assert_eq!(named(name).register(), Err(RegisterError::InvalidName(name)));
    }
}
