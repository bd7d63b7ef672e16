//! Agreement with Che's approximation of an LRU cache.

use crate::{mean, run};

fn che(names: u32, alpha: f64, slots: f64) -> f64 {
    let weights: Vec<f64> = (1..=names).map(|rank| f64::from(rank).powf(-alpha)).collect();
    let total: f64 = weights.iter().sum();
    let cached = |weight: f64, time: f64| 1.0 - (-weight / total * time).exp();
    let (mut low, mut high) = (0.0, 1e7);
    for _ in 0..50 {
        let time = (low + high) / 2.0;
        let held: f64 = weights.iter().map(|&weight| cached(weight, time)).sum();
        *(if held < slots { &mut low } else { &mut high }) = time;
    }
    weights.iter().map(|&weight| weight / total * cached(weight, low)).sum()
}

/// Requests so rare that hardly any overlap, as the approximation assumes.
const WORKLOAD: &str = "runs = 4\n[workload]\nrate = 0.01\nwarmup = 50000\nrequests = 20000\n";

#[test]
fn one_cache_agrees_with_che() {
    let results = run(&format!(
        "{WORKLOAD}alpha = [0.8, 1.2]\n[topology.line]\nrouters = 1\n[cache]\nscheme = 'lce'\ncapacity = [10, 100]"
    ));
    for row in results.rows() {
        let slots = row.combination.cache.to_string().parse().unwrap();
        let expected = che(10_000, row.combination.alpha.unwrap(), slots);
        assert!((mean(row, "hit_ratio") - expected).abs() < 0.01, "{row:?} against {expected}");
    }
}

#[test]
fn a_pool_of_six_agrees_with_che_for_one_cache_of_their_total_size() {
    let results = run(&format!(
        "{WORKLOAD}alpha = 1.2\n[topology.tree]\nfanout = 6\ndepth = 1\n[cache]\nscheme = 'poolcache'\ncapacity = 10"
    ));
    let (measured, expected) = (mean(&results.rows()[0], "hit_ratio"), che(10_000, 1.2, 60.0));
    assert!((expected - 0.598).abs() < 0.001);
    assert!((measured - expected).abs() < 0.01, "{measured} against {expected}");
}
