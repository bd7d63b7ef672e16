//! What the benchmarks share: their workloads, and the memory latency that costs are compared with.

pub mod memory_latency;
pub mod workload;

/// The median of some figures, of which there must be at least one.
pub fn median(figures: impl IntoIterator<Item = f64>) -> f64 {
    let mut figures: Vec<f64> = figures.into_iter().collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}
