//! Criterion benchmarks of each part of the packet path, and of the whole.

mod engine;
mod fib;
mod hand_over;
mod parse;
mod tables;

/// What the ring's source expects beside it.
mod sync {
    pub use std::sync::atomic::AtomicUsize;
}

/// The ring is no part of the public interface, so it is compiled in from its source.
#[path = "../../../dataplane/engine/src/workers/ring.rs"]
#[allow(unused)]
mod ring;

fn main() {
    let mut criterion = criterion::Criterion::default().configure_from_args();
    for bench in
        [parse::bench, fib::bench, tables::pit, tables::policies, hand_over::bench, engine::bench]
    {
        bench(&mut criterion);
    }
    criterion.final_summary();
}
