//! Longest-prefix match, by the number of prefixes and their depth.

use std::cell::LazyCell;

use criterion::{Criterion, Throughput};
use poolcache_tables::{FaceId, FibWriter, NextHop, Route};
use poolcache_wire::{Component, Name, NameBuf};
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

const BURST: usize = 32;

/// The prefix of a number is its digits, in a base that just fits all numbers into `depth` of them.
fn prefix(mut number: u64, count: u64, depth: u32) -> NameBuf {
    let base = (2..).find(|base: &u64| base.pow(depth) >= count).unwrap();
    let mut name = NameBuf::new();
    for _ in 0..depth {
        name.push(Component::generic(&format!("part{}", number % base)));
        number /= base;
    }
    name
}

fn routes_and_names(count: u64, depth: u32) -> (FibWriter, Vec<NameBuf>) {
    let (mut fib, mut rng) = (FibWriter::new(), SplitMix64::seed_from_u64(1));
    for number in 0..count {
        let hop = NextHop { face: FaceId::remote(256 + number as u32 % 8), cost: 0 };
        fib.set_route(prefix(number, count, depth).as_name(), &[hop]);
    }
    let mut names: Vec<_> =
        (0..1 << 19).map(|_| prefix(rng.random_range(0..count), count, depth)).collect();
    for name in &mut names {
        name.push(Component::generic("object"));
    }
    (fib, names)
}

pub fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("fib");
    group.throughput(Throughput::Elements(BURST as u64));
    for count in [1_000, 10_000, 100_000, 1_000_000] {
        for depth in [2, 4, 8, 12] {
            let setup = LazyCell::new(|| routes_and_names(count, depth));
            for (label, together) in [("burst", BURST), ("single", 1)] {
                group.bench_function(format!("{label}/{count}_prefixes/depth_{depth}"), |b| {
                    let (fib, names) =
                        (setup.0.fib(), Vec::from_iter(setup.1.iter().map(NameBuf::as_name)));
                    let mut bursts = names.chunks(BURST).cycle();
                    b.iter(|| {
                        let (view, burst): (_, &[Name<'_>]) = (fib.view(), bursts.next().unwrap());
                        let mut routes = [Route::default(); BURST];
                        for (names, routes) in
                            burst.chunks(together).zip(routes.chunks_mut(together))
                        {
                            view.routes(names, routes);
                        }
                        assert!(routes.iter().all(|route| route.hops.len() == 1));
                    });
                });
            }
        }
    }
}
