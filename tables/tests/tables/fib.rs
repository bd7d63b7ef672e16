use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use poolcache_tables::{FaceId, FibWriter, NextHop, Route, Strategy};
use poolcache_wire::{Component, Name, NameBuf};
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

fn hop(number: u32) -> NextHop {
    NextHop { face: FaceId::remote(number), cost: number }
}

fn any_name(rng: &mut SplitMix64) -> NameBuf {
    const LABELS: [&str; 4] = ["", "a", "ab", "a label too long to lie in its node"];
    (0..rng.random_range(0..5))
        .map(|_| Component::generic(LABELS[rng.random_range(0..4)]))
        .collect()
}

fn longest<'a, V>(table: &'a BTreeMap<NameBuf, V>, name: Name<'_>) -> Option<&'a V> {
    table.iter().rfind(|(prefix, _)| name.starts_with(prefix.as_name())).map(|(_, value)| value)
}

#[test]
fn the_longest_prefix_wins_through_any_changes() {
    let (mut rng, mut writer) = (SplitMix64::seed_from_u64(1), FibWriter::new());
    let (mut routes, mut strategies, fib) = (BTreeMap::new(), BTreeMap::new(), writer.fib());
    for _ in 0..3000 {
        let prefix = any_name(&mut rng);
        match rng.random_range(0..8) {
            count @ 1..=3 => {
                writer.set_route(prefix.as_name(), &Vec::from_iter((1..=count).rev().map(hop)));
                routes.insert(prefix, Vec::from_iter((1..=count).map(hop)));
            }
            4 => {
                let strategy = [None, None, Some(Strategy::BestRoute), Some(Strategy::Multicast)]
                    [rng.random_range(0..4)];
                writer.set_strategy(prefix.as_name(), strategy);
                strategies.remove(&prefix);
                strategies.extend(strategy.map(|strategy| (prefix, strategy)));
            }
            _ => {
                writer.set_route(prefix.as_name(), &[]);
                routes.remove(&prefix);
            }
        }
        let owned = [(); 35].map(|()| any_name(&mut rng));
        let (names, view, mut found) =
            (owned.each_ref().map(NameBuf::as_name), fib.view(), [Route::default(); 35]);
        view.routes(&names, &mut found);
        for (name, route) in names.into_iter().zip(found) {
            let hops = longest(&routes, name).map_or(&[][..], Vec::as_slice);
            let expected =
                Route { hops, strategy: longest(&strategies, name).copied().unwrap_or_default() };
            assert_eq!((route, view.route(name)), (expected, expected), "{name}");
        }
        assert_eq!(writer.len(), routes.len());
    }
    let listed = writer.entries().into_iter().filter(|entry| !entry.hops.is_empty());
    assert_eq!(BTreeMap::from_iter(listed.map(|entry| (entry.prefix, entry.hops))), routes);
}

#[test]
fn a_reader_never_lacks_a_route_while_a_writer_swaps_two() {
    let [short, long, asked] =
        ["/a", "/a/b/c", "/a/b/c/d"].map(|uri| uri.parse::<NameBuf>().unwrap());
    let (mut writer, is_done) = (FibWriter::new(), AtomicBool::new(false));
    writer.set_route(long.as_name(), &[hop(1)]);
    let fib = writer.fib();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                let (view, mut routes) = (fib.view(), [Route::default(); 4]);
                view.routes(&[asked.as_name(); 4], &mut routes);
                assert!(routes.iter().all(|route| route.hops == [hop(1)]));
            }
        });
        for (new, old) in [(&short, &long), (&long, &short)].into_iter().cycle().take(40_000) {
            writer.set_route(new.as_name(), &[hop(1)]);
            writer.set_route(old.as_name(), &[]);
        }
        is_done.store(true, Ordering::Relaxed);
    });
}
