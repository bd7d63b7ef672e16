//! What the benchmarks share: their workloads, and the yardstick that costs are given in.

pub mod memory_latency;
pub mod workload;

/// The middle one of some figures. There must be one.
pub fn median(figures: impl IntoIterator<Item = f64>) -> f64 {
    let mut figures: Vec<f64> = figures.into_iter().collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}
