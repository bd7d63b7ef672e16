//! Published maps, and what the Icarus simulator counts on a tree.

use std::path::PathBuf;

use poolcache_sim::{Scenario, simulate};

use crate::{mean, scenario};

fn data(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("POOLCACHE_DATA").expect("set POOLCACHE_DATA")).join(path)
}

#[test]
#[ignore = "needs POOLCACHE_DATA"]
fn hits_and_latency_on_a_tree_equal_those_of_icarus() {
    let expected = [
        ("none", 0.0, 162.41),
        ("lce", 11_210.0, 123.43),
        ("lcd", 17_500.0, 102.19),
        ("edge", 8_094.0, 130.66),
        ("betweenness", 16_665.0, 101.66),
        ("probcache", 17_177.0, 105.33),
    ];
    // ProbCache is random, and one run of it varies by more than 1%.
    let mut scenario = scenario("runs = 8\ncache.capacity = 30");
    scenario.cache.scheme = expected.map(|(scheme, ..)| scheme.to_owned()).into();
    scenario.use_map(&data("expected/tree.graphml"));
    scenario.use_trace(&data("expected/tree-requests.csv.gz"));
    for (row, (scheme, hits, latency)) in simulate(scenario).unwrap().rows().iter().zip(expected) {
        let slack = if scheme == "probcache" { 0.03 } else { 0.0 };
        let measured = (mean(row, "hits"), mean(row, "request_latency_ms"));
        assert!((measured.0 - hits).abs() <= hits * slack, "{scheme}: {measured:?}");
        assert!((measured.1 - latency).abs() <= 0.005 + latency * slack, "{scheme}: {measured:?}");
    }
}

#[test]
#[ignore = "needs POOLCACHE_DATA"]
fn every_published_map_runs_as_it_is() {
    let folders = data("data/topologies").read_dir().unwrap();
    let maps: Vec<_> =
        folders.flat_map(|folder| folder.unwrap().path().read_dir().unwrap()).collect();
    assert!(maps.len() >= 9);
    for map in maps.into_iter().map(|entry| entry.unwrap().path()) {
        let mut scenario = Scenario { runs: Some(1), ..Scenario::default() };
        scenario.use_map(&map);
        for row in simulate(scenario).unwrap().rows() {
            assert!(
                mean(row, "hit_ratio") > 0.0 && mean(row, "loss_ratio") == 0.0,
                "{map:?}: {row:?}"
            );
        }
    }
}
