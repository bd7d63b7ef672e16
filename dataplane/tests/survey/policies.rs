//! The replacement policies that evict by freshness or by source.

use poolcache_tables::{Capacity, Instant, NameHasher, PitLimits, Stamp, Tables};
use poolcache_wire::{Data, DataBuilder, NameBuf};
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

struct Store {
    tables: Tables,
    hasher: NameHasher,
}

impl Store {
    fn new(policy: &str, packets: u64) -> Self {
        let (capacity, policy) = (Capacity::Packets(packets), policy.parse().unwrap());
        let tables = Tables::new(capacity, policy, PitLimits::default(), 1);
        Self { tables, hasher: NameHasher::seeded(1) }
    }

    /// Stores a packet at a time in milliseconds, and returns the names that it evicts.
    fn put(&mut self, name: &str, at: u64, freshness: u64) -> Vec<String> {
        let name: NameBuf = name.parse().unwrap();
        let (key, packet) = (self.hasher.key(name.as_name()), DataBuilder::new(name.as_name()));
        let (packet, stored_at) = (packet.unsigned().to_vec(), Instant::ZERO.plus_ms(at));
        let stamp = Stamp { stored_at, fresh_until: stored_at.plus_ms(freshness), tag: 0 };
        let (name_id, mut evicted) = (self.tables.find(key), Vec::new());
        self.tables.store(key, name_id, &Data::parse(&packet).unwrap(), stamp, |copy| {
            evicted.push(copy.data().name().to_string());
        });
        evicted
    }

    fn name_id(&self, name: &str) -> Option<poolcache_tables::NameId> {
        self.tables.find(self.hasher.key(name.parse::<NameBuf>().unwrap().as_name()))
    }
}

/// The example of the thesis, 5.4.2. Its text gives no times, so these are such that neither the
/// oldest packet nor the one with the shortest period is the least fresh.
#[test]
fn lff_evicts_the_packet_whose_freshness_ends_first() {
    let mut store = Store::new("lff", 5);
    store.put("/Home/room1/tmp", 0, 900);
    store.put("/Home/room1/hum", 100, 450);
    store.put("/Home/room1/pre", 200, 800);
    store.put("/Home/room2/tmp", 300, 400);
    store.put("/Home/room2/hum", 400, 200);
    store.tables.touch(store.name_id("/Home/room1/hum").unwrap(), Instant::ZERO.plus_ms(450));
    assert_eq!(store.put("/Home/room2/pre", 500, 300), ["/Home/room1/hum"]);
    // A new version of a cached name evicts nothing, and is as fresh as it says.
    assert!(store.put("/Home/room2/hum", 510, 2000).is_empty());
    assert_eq!(store.put("/Home/room3/tmp", 520, 300), ["/Home/room2/tmp"]);
}

#[test]
fn lff_agrees_with_a_search_of_the_whole_store() {
    let (mut store, mut rng) = (Store::new("lff", 50), SplitMix64::seed_from_u64(5));
    for at in 0..5000 {
        let name = format!("/{}", rng.random_range(0..200));
        let order =
            |copy: &poolcache_tables::Cached| (copy.stamp.fresh_until, copy.stamp.stored_at);
        let least = store.tables.contents().min_by_key(order).map(|c| c.data().name().to_string());
        match store.name_id(&name) {
            Some(name_id) if at % 3 == 0 => store.tables.erase(name_id),
            _ => {
                for evicted in store.put(&name, at, rng.random_range(0..300)) {
                    assert_eq!(Some(evicted), least);
                }
            }
        }
    }
    assert!(store.tables.evictions() > 1000);
}

#[test]
fn tlru_evicts_stale_packets_and_then_the_least_recently_used() {
    let mut store = Store::new("tlru", 3);
    store.put("/a", 0, 0);
    store.put("/b", 1, 9000);
    store.put("/brief", 2, 10);
    store.tables.touch(store.name_id("/a").unwrap(), Instant::ZERO.plus_ms(3));
    assert_eq!(store.put("/c", 100, 9000), ["/brief"]);
    assert_eq!(store.put("/d", 101, 9000), ["/b"]);
}

#[test]
fn a_full_tlru_refuses_what_goes_stale_between_its_requests() {
    let mut store = Store::new("tlru", 1);
    store.put("/rare", 0, 100);
    store.put("/other", 1, 9000);
    assert!(store.put("/rare", 1000, 100).is_empty());
    assert!(store.name_id("/rare").is_none());
    assert_eq!(store.put("/rare", 2000, 5000), ["/other"]);
}

#[test]
fn mdmr_evicts_from_the_same_source_then_from_a_repeated_one_then_the_oldest() {
    let mut store = Store::new("mdmr", 4);
    for (at, name) in (0..).zip(["/wind/1", "/heat/1", "/heat/2", "/rain/1"]) {
        store.put(name, at, 0);
    }
    assert_eq!(store.put("/rain/2", 4, 0), ["/rain/1"]);
    assert_eq!(store.put("/light/1", 5, 0), ["/heat/1"]);
    assert_eq!(store.put("/noise/1", 6, 0), ["/wind/1"]);
}

#[test]
fn p_mdmr_gives_the_preferred_prefix_the_whole_cache_if_it_needs_it() {
    let mut store = Store::new("p-mdmr", 2);
    store.tables.prefer(&["/heat".parse().unwrap()]);
    store.put("/wind/1", 0, 0);
    store.put("/heat/1", 1, 0);
    assert_eq!(store.put("/rain/1", 2, 0), ["/wind/1"]);
    assert_eq!(store.put("/heat/2", 3, 0), ["/rain/1"]);
    assert!(store.put("/rain/2", 4, 0).is_empty());
    assert_eq!(store.put("/heat/3", 5, 0), ["/heat/1"]);
}

#[test]
fn p_mdmr_prefers_its_first_source_unless_told_otherwise() {
    let mut store = Store::new("p-mdmr", 2);
    store.put("/heat/1", 0, 0);
    store.put("/wind/1", 1, 0);
    assert_eq!(store.put("/rain/1", 2, 0), ["/wind/1"]);
}

#[test]
fn the_order_survives_a_change_of_policy_and_the_packing_of_a_shrunken_store() {
    for policy in ["lff", "tlru", "mdmr", "p-mdmr"] {
        let mut store = Store::new("fifo", 20_000);
        for at in 0..20_000 {
            if at == 10 {
                store.tables.set_policy(policy.parse().unwrap(), 1);
            }
            store.put(&format!("/{}/{at}", at % 1000), at, 50_000);
        }
        store.tables.set_capacity(Capacity::Packets(100));
        for at in 20_000..20_300 {
            assert_eq!(store.put(&format!("/{at}/0"), at, 50_000).len(), 1, "{policy}");
        }
        assert_eq!(store.tables.contents().count(), 100);
        assert!(
            store.name_id("/20299/0").is_some() && store.name_id("/999/19999").is_none(),
            "{policy}"
        );
    }
}
