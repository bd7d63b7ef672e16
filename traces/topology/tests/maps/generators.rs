use poolcache_topology::{Generator, Geometric, Grid, Hosts, Line, Role, TransitStub, Tree};

use crate::prepared;

#[test]
fn the_default_transit_stub_is_the_papers_network() {
    let shape = Generator::TransitStub(TransitStub::default());
    let map = prepared(shape.generate(Hosts::default(), 1).unwrap());
    let counts = [Role::Router, Role::Consumer, Role::Producer].map(|r| map.with_role(r).count());
    assert_eq!(counts, [392, 48, 59]);
    assert_eq!(map.pools().iter().map(|pool| pool.members.len()).collect::<Vec<_>>(), [6; 8]);
    assert!(map.links().iter().all(|link| (2..=78).contains(&link.delay.as_millis())));
}

#[test]
fn a_transit_stub_is_connected_however_sparse() {
    let shape = Generator::TransitStub(TransitStub {
        core_routers: 0,
        transit_domains: 3,
        stub_spread: 5,
        core_edge_probability: 0.0,
        transit_edge_probability: 0.05,
        stub_edge_probability: 0.1,
        ..TransitStub::default()
    });
    for seed in 0..20 {
        let map = prepared(shape.generate(Hosts::default(), seed).unwrap());
        assert_eq!(map.with_role(Role::Router).count(), 45 + 90 * 6);
    }
}

#[test]
fn regular_shapes_have_their_sizes() {
    for (shape, routers, links) in [
        (Generator::Tree(Tree { fanout: 3, depth: 2, delay_ms: 1.0 }), 13, 12 + 10),
        (Generator::Line(Line { routers: 1, delay_ms: 1.0 }), 1, 2),
        (Generator::Grid(Grid { rows: 3, columns: 4, delay_ms: 1.0 }), 12, 17),
    ] {
        let map = shape.generate(Hosts::default(), 0).unwrap();
        assert_eq!((map.with_role(Role::Router).count(), map.links().len()), (routers, links));
    }
}

#[test]
fn the_seed_decides_a_random_map() {
    let make = |seed| Generator::Geometric(Geometric::default()).generate(Hosts::default(), seed);
    assert_eq!(make(1).unwrap().links(), make(1).unwrap().links());
    assert_ne!(make(1).unwrap().links(), make(2).unwrap().links());
}

#[test]
fn impossible_sizes_are_refused() {
    for shape in [
        Generator::Tree(Tree { fanout: 100, depth: u32::MAX, delay_ms: 1.0 }),
        Generator::Line(Line { routers: 0, delay_ms: 1.0 }),
        Generator::Grid(Grid { delay_ms: f64::NAN, ..Grid::default() }),
        Generator::Geometric(Geometric { routers: 100_000, radius: Some(1.0), delay_ms: 1.0 }),
        Generator::TransitStub(TransitStub { stub_routers: 0, ..TransitStub::default() }),
    ] {
        assert!(shape.generate(Hosts::default(), 0).is_err(), "{shape:?}");
    }
}
