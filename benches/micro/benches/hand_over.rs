//! Bursts of packets through the ring, from one thread to another.

use std::hint::{black_box, spin_loop};
use std::time::Instant;

use criterion::{Criterion, Throughput};
use poolcache_dataplane::{BURST, Cpus};

use crate::ring::ring;

pub fn bench(criterion: &mut Criterion) {
    let cpus = Cpus::allowed();
    let mut group = criterion.benchmark_group("ring");
    group.throughput(Throughput::Elements(BURST as u64));
    for len in [64, 200, 1300, 8100] {
        let (packet, (mut producer, mut consumer)) = (vec![7; len], ring(256 << 10));
        let mut send = |bursts| {
            cpus.pin(0);
            for _ in 0..bursts {
                for _ in 0..BURST {
                    while producer.push(len).map(|record| record.copy_from_slice(&packet)).is_none()
                    {
                        producer.publish();
                        spin_loop();
                    }
                }
                producer.publish();
            }
        };
        let mut receive = |bursts| {
            cpus.pin(1);
            let (mut left, mut copy, started) =
                (bursts * BURST as u64, packet.clone(), Instant::now());
            while left > 0 {
                consumer.read(|records| {
                    records.prefetch();
                    for record in records {
                        black_box(&mut copy).copy_from_slice(record);
                        left -= 1;
                    }
                });
            }
            started.elapsed()
        };
        group.bench_function(format!("{len}_bytes"), |b| {
            b.iter_custom(|bursts| {
                std::thread::scope(|scope| {
                    scope.spawn(|| send(bursts));
                    scope.spawn(|| receive(bursts)).join().unwrap()
                })
            });
        });
    }
}
