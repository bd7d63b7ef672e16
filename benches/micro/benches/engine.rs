//! The whole engine, alone and in a pool, with a million names under 100,000 prefixes. An element
//! is a request.

use criterion::{Criterion, Throughput};
use poolcache_benches::workload::{Load, Nodes, Rig, made_up_prefixes};
use poolcache_dataplane::Policy;

/// An iteration is scaled to this many requests, about one batch.
const REQUESTS: u64 = 1 << 15;

pub fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("engine");
    group.throughput(Throughput::Elements(REQUESTS)).sample_size(30);
    for (label, load) in [("hit", Load::Hit), ("miss", Load::Miss), ("zipf", Load::Zipf)] {
        for nodes in [Nodes::Lone(1), Nodes::Lone(2), Nodes::Pool(4)] {
            let mut rig = None;
            let name = match nodes {
                Nodes::Lone(workers) => format!("{label}/{workers}_workers"),
                Nodes::Pool(members) => format!("{label}/pool_of_{members}"),
            };
            group.bench_function(name, |b| {
                let new = || {
                    Rig::new(load, 1_000_000, &made_up_prefixes(100_000), nodes, Policy::default())
                };
                let rig = rig.get_or_insert_with(|| new().unwrap());
                b.iter_custom(|batches| {
                    let (took, requests) = rig.play(batches as usize).unwrap();
                    took.mul_f64((batches * REQUESTS) as f64 / requests as f64)
                });
            });
        }
    }
}
