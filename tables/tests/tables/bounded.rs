use poolcache_tables::BoundedMap;
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

#[test]
fn a_bounded_map_is_a_list_that_loses_its_oldest() {
    let mut rng = SplitMix64::seed_from_u64(1);
    for limit in [1, 5, 40] {
        let (mut map, mut list) = (BoundedMap::new(limit), Vec::<(u64, u32)>::new());
        for step in 0..20_000 {
            let key = rng.random_range(0..30u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let previous = list.iter().position(|pair| pair.0 == key).map(|at| list.remove(at).1);
            if rng.random_bool(0.7) {
                assert_eq!(map.insert(key, step), previous);
                list.push((key, step));
                list.drain(..list.len().saturating_sub(limit));
            } else {
                assert_eq!(map.remove(key), previous);
            }
            assert!(map.iter().map(|(key, &value)| (key, value)).eq(list.iter().copied()));
            assert!(list.iter().all(|(key, value)| map.get(*key) == Some(value)));
        }
        assert!(map.bytes() < 8192);
    }
}
