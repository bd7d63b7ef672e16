//! The PIT and each policy, one operation at a time and without the engine's prefetching.

use std::cell::LazyCell;
use std::collections::VecDeque;

use criterion::{Criterion, Throughput};
use poolcache_tables::{
    Capacity, Downstream, FaceId, Instant, NameHasher, PitLimits, Policy, Selector, Stamp, Tables,
};
use poolcache_traces::workload::Workload;
use poolcache_wire::{Data, DataBuilder, Interest, InterestBuilder, NameBuf, Nonce};

fn packets(workload: &Workload, encode: impl Fn(&NameBuf) -> Vec<u8>) -> Vec<Vec<u8>> {
    let mut name = NameBuf::new();
    let packet = |rank| {
        workload.name(rank, &mut name);
        encode(&name)
    };
    (0..workload.names).map(packet).collect()
}

const ZIPF: Workload =
    Workload { requests: 1 << 21, names: 1 << 20, alpha: 0.8, seed: 1, prefixes: Vec::new() };

/// One Interest enters, and the oldest is found and leaves.
pub fn pit(criterion: &mut Criterion) {
    let interests =
        LazyCell::new(|| packets(&ZIPF, |name| InterestBuilder::new(name.as_name()).to_vec()));
    let hasher = NameHasher::seeded(1);
    let mut group = criterion.benchmark_group("pit");
    group.throughput(Throughput::Elements(1));
    for pending in [100, 10_000, 100_000] {
        let mut tables =
            Tables::new(Capacity::Packets(0), Policy::default(), PitLimits::default(), 1);
        let (mut waiting, mut next) = (VecDeque::new(), 0);
        group.bench_function(format!("{pending}_pending"), |b| {
            let interests = &*interests;
            b.iter(|| {
                next = (next + 1) % interests.len();
                let interest = &Interest::parse(&interests[next]).unwrap();
                let key = hasher.key(interest.name());
                let from = Downstream {
                    face: FaceId::remote(256),
                    nonce: Nonce(1),
                    expires: Instant::NEVER,
                    note: 0,
                    interest,
                    pit_token: &[],
                    scheme_state: &[],
                    spent_hints: 0,
                };
                tables.add_entry(key.hash, tables.find(key), Selector::default(), &from).unwrap();
                waiting.push_back(key);
                if waiting.len() > pending {
                    let node = tables.find(waiting.pop_front().unwrap()).unwrap();
                    let entry = tables.entries(node).next().unwrap();
                    tables.remove_entry(entry);
                }
            });
        });
    }
}

/// A Zipf request to a cache of a tenth of the names: a hit, or a store and an eviction.
pub fn policies(criterion: &mut Criterion) {
    let encode =
        |name: &NameBuf| DataBuilder::new(name.as_name()).content(&[0; 100]).unsigned().to_vec();
    let setup = LazyCell::new(|| (packets(&ZIPF, encode), Vec::from_iter(ZIPF.ranks().unwrap())));
    let hasher = NameHasher::seeded(1);
    let mut group = criterion.benchmark_group("policy");
    group.throughput(Throughput::Elements(1));
    for &policy in Policy::ALL {
        let mut tables = Tables::new(Capacity::Packets(100_000), policy, PitLimits::default(), 1);
        let mut next = 0;
        group.bench_function(policy.name(), |b| {
            let (packets, ranks) = &*setup;
            b.iter(|| {
                next += 1;
                let data = Data::parse(&packets[ranks[next % ranks.len()] as usize]).unwrap();
                let (key, now) = (hasher.key(data.name()), Instant::from_nanos(next as u64));
                let stamp = Stamp { stored_at: now, fresh_until: now.plus_ms(1000), tag: 0 };
                match tables.find(key) {
                    Some(node) => tables.touch(node, now),
                    None => drop(tables.store(key, None, &data, stamp, |_| {})),
                }
            });
        });
    }
}
