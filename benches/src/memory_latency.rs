//! Measures one dependent access to main memory. A forwarder that did not prefetch would pay that
//! several times for each packet. Costs in this unit carry over between machines better than
//! nanoseconds.

use std::time::Instant;

use memmap2::{Advice, MmapMut};
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

const LINE: usize = 64;
/// Far more than any processor's cache.
const BYTES: usize = 1 << 30;

/// One random cycle through the cache lines of a gibibyte, on huge pages as the tables are.
pub struct PointerChase {
    memory: MmapMut,
    line: usize,
}

impl PointerChase {
    /// Builds the cycle.
    pub fn new() -> std::io::Result<Self> {
        let mut memory = MmapMut::map_anon(BYTES)?;
        // Where the system has no huge pages, the tables have none either.
        let _ = memory.advise(Advice::HugePage);
        let (mut next, mut rng) =
            (Vec::from_iter(0..(BYTES / LINE) as u32), SplitMix64::seed_from_u64(1));
        // Sattolo's shuffle leaves a single cycle.
        for line in (1..next.len()).rev() {
            next.swap(line, rng.random_range(0..line));
        }
        for (line, next) in memory.chunks_exact_mut(LINE).zip(next) {
            line[..4].copy_from_slice(&next.to_ne_bytes());
        }
        Ok(Self { memory, line: 0 })
    }

    /// Nanoseconds for one access, over `steps` of them.
    pub fn measure(&mut self, steps: u32) -> f64 {
        let (lines, started) = (self.memory.as_chunks::<LINE>().0, Instant::now());
        for _ in 0..steps {
            let [a, b, c, d, ..] = lines[self.line];
            self.line = u32::from_ne_bytes([a, b, c, d]) as usize;
        }
        std::hint::black_box(self.line);
        started.elapsed().as_nanos() as f64 / f64::from(steps)
    }
}
