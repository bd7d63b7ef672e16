//! The whole engine, alone and in a pool, with a million names under 100,000 prefixes. An element
//! is a request.

use criterion::{Criterion, Throughput};
use poolcache_benches::workload::{Deployment, RequestMix, Testbed, synthetic_prefixes};
use poolcache_dataplane::Policy;

/// An iteration is scaled to this many requests, about one batch.
const REQUESTS: u64 = 1 << 15;

pub fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("engine");
    group.throughput(Throughput::Elements(REQUESTS)).sample_size(30);
    for (label, load) in
        [("hit", RequestMix::Hit), ("miss", RequestMix::Miss), ("zipf", RequestMix::Zipf)]
    {
        for deployment in [Deployment::Lone(1), Deployment::Lone(2), Deployment::Pool(4)] {
            let mut testbed = None;
            let name = match deployment {
                Deployment::Lone(workers) => format!("{label}/{workers}_workers"),
                Deployment::Pool(members) => format!("{label}/pool_of_{members}"),
            };
            group.bench_function(name, |b| {
                let new = || {
                    Testbed::new(
                        load,
                        1_000_000,
                        &synthetic_prefixes(100_000),
                        deployment,
                        Policy::default(),
                    )
                };
                let testbed = testbed.get_or_insert_with(|| new().unwrap());
                b.iter_custom(|batches| {
                    let (took, requests) = testbed.play(batches as usize).unwrap();
                    took.mul_f64((batches * REQUESTS) as f64 / requests as f64)
                });
            });
        }
    }
}
