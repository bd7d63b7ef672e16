//! The content store under its built-in policies.

use std::collections::HashMap;

use poolcache_tables::{Capacity, Policy};
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::cache::{Cache, packet};

#[test]
fn each_policy_evicts_by_its_own_rule() {
    let cases = [("fifo", [1, 2, 3]), ("lru", [2, 3, 1]), ("lfu", [2, 4, 5]), ("sieve", [2, 4, 1])];
    for (policy, evicted) in cases {
        let mut cache = Cache::new(Capacity::Packets(3), policy);
        cache.request([1, 2, 3, 3, 3, 1, 4, 5, 6]);
        assert_eq!(cache.evicted, evicted, "{policy}");
    }
    let mut cache = Cache::new(Capacity::Packets(3), "size");
    (1..).zip([500, 8000, 500, 10, 10, 10]).for_each(|(number, len)| _ = cache.put(number, len));
    assert_eq!(cache.evicted, [2, 1, 3]);
}

#[test]
fn a_scan_leaves_the_popular_names_in_an_s3fifo_cache_and_not_in_an_lru_one() {
    for (policy, survivors) in [("s3fifo", 500), ("lru", 0)] {
        let mut cache = Cache::new(Capacity::Packets(1000), policy);
        cache.request((0..5).flat_map(|_| 0..500).chain(1000..50_000));
        assert_eq!((0..500).filter_map(|number| cache.get(number)).count(), survivors, "{policy}");
    }
}

#[test]
fn every_policy_keeps_the_right_bytes_within_a_changing_capacity() {
    let mut rng = SplitMix64::seed_from_u64(1);
    for policy in Policy::ALL {
        let (mut cache, mut lens) =
            (Cache::new(Capacity::Packets(0), policy.name()), HashMap::new());
        // Shrinking from the first of these packs nodes and buffers under the policy.
        for capacity in ["30000", "2000", "300kB", "1", "0", "50"].map(|text| text.parse().unwrap())
        {
            cache.tables.set_capacity(capacity);
            let kept = cache.tables.cached_packets();
            lens.retain(|&number, _| cache.get(number).is_some());
            assert_eq!(lens.len(), kept, "{policy}");
            let names = capacity.amount().clamp(10, 30_000) * 2;
            for _ in 0..names * 3 / 2 {
                let (number, len) =
                    (rng.random_range(0..names), [0, 20, 20, 200][rng.random_range(0..4)]);
                assert_eq!(
                    cache.get(number),
                    lens.remove(&number).map(|len| packet(number, len)),
                    "{policy}"
                );
                lens.extend(cache.put(number, len).then_some((number, len)));
                cache.evicted.drain(..).for_each(|number| assert!(lens.remove(&number).is_some()));
            }
            let used: u64 =
                cache.tables.contents().map(|copy| capacity.cost(copy.packet.len())).sum();
            assert!(used <= capacity.amount(), "{policy}");
            assert_eq!(
                (cache.tables.cached_packets(), cache.tables.names()),
                (lens.len(), lens.len())
            );
        }
    }
}

#[test]
fn a_limit_in_bytes_holds_as_packets_grow_and_shrink() {
    const LIMIT: u64 = 64 << 20;
    for policy in Policy::ALL {
        let (mut cache, mut numbers) = (Cache::new(Capacity::Bytes(LIMIT), policy.name()), 0..);
        let percent = |cache: &Cache| cache.tables.bytes() as u64 * 100 / LIMIT;
        for (len, count) in [(20, 700_000), (8000, 30_000), (20, 500_000)] {
            for number in numbers.by_ref().take(count) {
                cache.put(number, len);
                assert!(number % 512 != 0 || percent(&cache) < 115, "{policy}, packet {number}");
            }
            assert!(percent(&cache) >= 85, "{policy}, {len} bytes: {}%", percent(&cache));
        }
    }
}

#[test]
fn a_cached_packet_takes_at_most_160_bytes_beyond_its_buffer() {
    // tlru also remembers how often names that it does not hold are asked for.
    for policy in Policy::ALL.iter().filter(|policy| policy.name() != "tlru") {
        let mut cache = Cache::new(Capacity::Packets(140_000), policy.name());
        cache.request(0..300_000);
        let beyond = (cache.tables.bytes() as u64 - cache.tables.cached_bytes()) / 140_000;
        assert!(beyond <= 160, "{policy}: {beyond}");
    }
}

#[test]
fn capacities_read_as_people_write_them() {
    let bytes = [("512MiB", 512 << 20), ("1.5 gib", 3 << 29), ("2GB", 2_000_000_000), ("0B", 0)];
    for (text, amount) in bytes {
        assert_eq!(text.parse(), Ok(Capacity::Bytes(amount)));
        assert_eq!(Capacity::Bytes(amount).to_string().parse(), Ok(Capacity::Bytes(amount)));
    }
    assert_eq!("10_000".parse(), Ok(Capacity::Packets(10_000)));
    for text in ["", "-1", "1.5", "10M", "MiB", "-1GiB", "99999999999TiB", "1e3", "infB"] {
        assert!(text.parse::<Capacity>().is_err(), "{text}");
    }
    assert!("LUR".parse::<Policy>().unwrap_err().to_string().contains("did you mean \"lru\""));
}
