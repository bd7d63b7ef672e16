//! The whole engine, with a million names under 100,000 prefixes. An element is a request.

use criterion::{Criterion, Throughput};
use poolcache_benches::workload::{Load, Rig, made_up_prefixes};
use poolcache_dataplane::Policy;

/// An iteration is scaled to this many requests, about one batch.
const REQUESTS: u64 = 1 << 15;

pub fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("engine");
    group.throughput(Throughput::Elements(REQUESTS)).sample_size(30);
    for (label, load) in [("hit", Load::Hit), ("miss", Load::Miss)] {
        for workers in [1, 2] {
            let mut rig = None;
            group.bench_function(format!("{label}/{workers}_workers"), |b| {
                let new = || {
                    Rig::new(
                        load,
                        1_000_000,
                        &made_up_prefixes(100_000),
                        workers,
                        Policy::default(),
                    )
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
