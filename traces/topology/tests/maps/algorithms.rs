use poolcache_topology::{Generator, Geometric, Hosts, NodeId, Paths, Role, Topology, parse};

use crate::prepared;

fn random_map(seed: u64) -> Topology {
    let shape = Generator::Geometric(Geometric { routers: 25, radius: Some(0.25), delay_ms: 5.0 });
    shape.generate(Hosts::default(), seed).unwrap()
}

#[test]
fn paths_take_least_delay_and_never_cross_a_host() {
    let mut map = parse("a b 10\na c 3\nc b 3\na h 1\nh b 1\n").unwrap();
    let [a, b, c, h] = ["a", "b", "c", "h"].map(|name| map.resolve(name).unwrap());
    map[h].role = Role::Consumer;
    let paths = Paths::toward(&map, &[b]);
    assert_eq!(paths.path(a).collect::<Vec<_>>(), [a, c, b]);
    assert_eq!(paths.step(a).unwrap().delay.as_millis(), 6);
}

#[test]
fn a_disconnected_map_keeps_its_largest_part_and_says_so() {
    let mut map = parse("x y 1\na b 1\nb c 1\n").unwrap();
    map.keep_largest_part();
    assert_eq!(map.nodes().iter().map(|node| node.name()).collect::<Vec<_>>(), ["a", "b", "c"]);
    assert!(map.notes[0].contains("3 of 5 nodes"));
    assert_eq!(map.nodes_read, 5);
}

#[test]
fn automatic_pools_hold_exactly_the_routers_with_consumers() {
    for seed in 0..20 {
        let map = prepared(random_map(seed));
        assert!(map.pools().iter().all(|pool| pool.members.len() <= 6));
        for router in map.with_role(Role::Router) {
            assert_eq!(map[router].pool.is_some(), map.has_consumer(router));
        }
    }
}

/// The length and the number of the shortest paths from `source` to each node.
fn count_paths(map: &Topology, source: NodeId) -> Vec<(usize, f64)> {
    let mut found = vec![(usize::MAX / 4, 0.0); map.nodes().len()];
    found[source.index()] = (0, 1.0);
    for hops in 0..map.nodes().len() {
        for [a, b] in map.links().iter().map(|link| link.ends().map(NodeId::index)) {
            for (from, to) in [(a, b), (b, a)] {
                if found[from].0 == hops && found[to].0 > hops {
                    found[to] = (hops + 1, found[to].1 + found[from].1);
                }
            }
        }
    }
    found
}

#[test]
fn betweenness_equals_its_definition() {
    for map in (0..10).flat_map(|seed| [random_map(seed), prepared(random_map(seed))]) {
        let from: Vec<_> = map.ids().map(|id| count_paths(&map, id)).collect();
        let count = from.len();
        for (node, actual) in map.betweenness().into_iter().enumerate() {
            let pairs = (0..count).flat_map(|a| (0..count).map(move |b| (a, b)));
            let crossing: f64 = pairs
                .filter(|&(a, b)| a != node && b != node && from[a][b].1 > 0.0)
                .filter(|&(a, b)| from[a][node].0 + from[node][b].0 == from[a][b].0)
                .map(|(a, b)| from[a][node].1 * from[node][b].1 / from[a][b].1)
                .sum();
            let expected = crossing / ((count - 1) * (count - 2)) as f64;
            assert!((actual - expected).abs() < 1e-9, "{actual} is not {expected}");
        }
    }
}
