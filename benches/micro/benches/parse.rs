//! Parsing and checking one packet of each kind.

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use poolcache_wire::{DataBuilder, InterestBuilder, LinkHeader, NameBuf, Nonce, Packet};

pub fn bench(criterion: &mut Criterion) {
    let name: NameBuf = "/org/example/video/v=17/seg=4242".parse().unwrap();
    let interest = InterestBuilder::new(name.as_name()).nonce(Nonce(7));
    let data =
        |len| DataBuilder::new(name.as_name()).freshness_ms(1000).content(&vec![0; len]).to_vec();
    let mut with_token = Vec::new();
    LinkHeader { pit_token: &[1; 8], ..LinkHeader::default() }
        .encode(&interest.to_vec(), &mut with_token);
    let full = interest.can_be_prefix(true).must_be_fresh(true).lifetime_ms(2000).hop_limit(32);
    let frames = [
        ("interest", interest.to_vec()),
        ("interest_with_all_fields", full.to_vec()),
        ("interest_with_token", with_token),
        ("data_100", data(100)),
        ("data_8000", data(8000)),
    ];
    let mut group = criterion.benchmark_group("parse");
    group.throughput(Throughput::Elements(1));
    for (label, frame) in frames {
        group.bench_function(label, |b| b.iter(|| Packet::parse(black_box(&frame)).unwrap()));
    }
}
