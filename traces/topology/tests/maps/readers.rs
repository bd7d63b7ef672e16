use std::path::PathBuf;
use std::time::Duration;

use poolcache_topology::{Link, Paths, Role, Topology, parse, units};
use rand::{Rng, SeedableRng};

use crate::prepared;

const GRAPHML: &str = r#"<?xml version="1.0"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="a" for="node" attr.name="Latitude"/><key id="o" for="node" attr.name="Longitude"/>
<key id="r" for="node" attr.name="role"><default>router</default></key>
<key id="d" for="edge" attr.name="delay"/>
<graph>
<node id="x"><data key="a">0</data><data key="o">0</data><data key="pool">west</data></node>
<node id="y"><data key="a">0</data><data key="o">9</data><data key="label">York</data></node>
<node id="z"/>
<node id="p"><data key="r">Producer</data><data key="prefix">/a /b/c</data></node>
<edge source="x" target="y"/>
<edge source="y" target="z"/>
<edge source="z" target="p"><data key="d">30</data></edge>
<edge source="p" target="z"><data key="d">2.5</data><data key="loss">1%</data></edge>
</graph></graphml>"#;
const MININDN: &str = "[nodes]\na: _ pool=one weight='2'\nb: _\n[switches]\ns: _\n\
                       [links]\na:s delay=10ms bw=100 loss=2\ns:b delay=1s\n";
const NDNSIM: &str = "# map\nrouter\na NA 1 2\nb NA 3 4\nlink\na b 1Mbps 1 250us 20\n";

fn link<'a>(map: &'a Topology, a: &str, b: &str) -> &'a Link {
    &map[map.link_between(map.resolve(a).unwrap(), map.resolve(b).unwrap()).unwrap()]
}

#[test]
fn graphml_delays_come_from_the_file_then_coordinates_then_the_median() {
    let map = parse(GRAPHML).unwrap();
    assert_eq!((map.nodes_read, map.links_read, map.links().len()), (4, 4, 3));
    assert_eq!(link(&map, "z", "p").delay, Duration::from_micros(2500));
    assert_eq!(link(&map, "z", "p").loss, 0.01);
    // Nine degrees of the equator are 1,000.75 km.
    assert_eq!(link(&map, "x", "York").delay, Duration::from_micros(5004));
    assert_eq!(link(&map, "y", "z").delay, Duration::from_micros(5004));
    assert_eq!(map.notes.len(), 3);
}

#[test]
fn graphml_nodes_carry_roles_prefixes_and_pools() {
    let map = prepared(parse(GRAPHML).unwrap());
    let producer = &map[map.resolve("p").unwrap()];
    assert_eq!(producer.role, Role::Producer);
    assert_eq!(producer.prefixes, ["/a".parse().unwrap(), "/b/c".parse().unwrap()]);
    assert_eq!(map.pools().len(), 1);
    assert_eq!(map.pools()[0].name, "west");
}

#[test]
fn minindn_counts_megabits_and_percent() {
    let map = parse(MININDN).unwrap();
    let first = link(&map, "a", "s");
    assert_eq!((first.delay.as_millis(), first.bandwidth, first.loss), (10, Some(1e8), 0.02));
    assert_eq!(map[map.resolve("a").unwrap()].weight, Some(2.0));
}

#[test]
fn a_comment_at_the_end_of_a_minindn_line_sets_nothing() {
    let text = "[nodes] # two\na: _ # role=producer\nb: _\n[links]\na:b delay=2ms # loss=50\n";
    let map = parse(text).unwrap();
    assert_eq!((map.with_role(Role::Router).count(), link(&map, "a", "b").loss), (2, 0.0));
}

#[test]
fn ndnsim_links_have_bandwidth_delay_and_queue() {
    let map = parse(NDNSIM).unwrap();
    let only = link(&map, "a", "b");
    assert_eq!((only.delay.as_micros(), only.bandwidth, only.queue), (250, Some(1e6), Some(20)));
}

#[test]
fn rocketfuel_directions_are_one_link() {
    let map = parse("a b 7\nb a 6\nb c 1\n").unwrap();
    assert_eq!((map.nodes_read, map.links_read), (3, 2));
    assert_eq!(link(&map, "a", "b").delay.as_millis(), 6);
    assert!(map.notes.is_empty());
}

#[test]
fn errors_name_the_line_and_the_nearest_match() {
    let error = |text: &str| parse(text).unwrap_err().to_string();
    assert_eq!(
        error("[nodes]\nparis: _\nrome: _\n[links]\nparis:roma delay=1ms"),
        r#"line 5: unknown node "roma"; did you mean "rome"?"#
    );
    assert!(error(&GRAPHML.replace("Producer", "prodcer")).starts_with("line 10: unknown role"));
    assert!(error("a b -1").contains("between 0 ms and one hour"));
    assert!(error("").contains("no nodes"));
}

#[test]
fn bandwidth_tells_bits_from_bytes() {
    assert_eq!(units::bandwidth("10kBps", 1.0), Ok(80e3));
    assert_eq!(units::bandwidth("1.5 Gbit/s", 1.0), Ok(1.5e9));
    assert!(units::bandwidth("0Mbps", 1.0).is_err());
}

#[test]
fn damaged_files_are_refused_or_give_a_usable_map() {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let mut usable = 0;
    for text in [GRAPHML, MININDN, NDNSIM, "a b 1\nb c 2\n"].repeat(500) {
        let mut bytes = text.as_bytes().to_vec();
        for _ in 0..2 {
            let at = rng.random_range(0..bytes.len());
            bytes[at] = if rng.random() { rng.random() } else { bytes[bytes.len() - 1 - at] };
        }
        if let Ok(map) = parse(&String::from_utf8_lossy(&bytes)) {
            assert_usable(&prepared(map));
            usable += 1;
        }
    }
    assert!(usable > 100);
}

fn assert_usable(map: &Topology) {
    let producer = map.with_role(Role::Producer).next().unwrap();
    let paths = Paths::toward(map, &[producer]);
    assert!(map.ids().all(|id| paths.step(id).is_some()));
    assert!(map.with_role(Role::Consumer).count() > 0 && !map.pools().is_empty());
    assert!(map.layout().iter().all(|(x, y)| x.is_finite() && y.is_finite()));
}

#[test]
#[ignore = "needs POOLCACHE_DATA"]
fn published_maps_load() {
    let data = PathBuf::from(std::env::var_os("POOLCACHE_DATA").expect("set POOLCACHE_DATA"));
    for (file, nodes, links) in [
        ("zoo/Abilene.graphml", 11, 14),
        ("zoo/Geant2012.graphml", 40, 61),
        ("zoo/DeutscheTelekom.graphml", 39, 62),
        ("zoo/Kdl.graphml", 754, 899),
        ("minindn/testbed.conf", 37, 95),
        ("ndnsim/topo-abilene.txt", 11, 14),
        ("ndnsim/topo-grid-3x3.txt", 9, 12),
        ("rocketfuel/1221.latencies.intra", 108, 153),
        ("rocketfuel/3257.latencies.intra", 161, 328),
    ] {
        let text = std::fs::read_to_string(data.join("data/topologies").join(file)).unwrap();
        let map = parse(&text).unwrap();
        assert_eq!((map.nodes_read, map.links_read), (nodes, links), "{file}");
        assert_usable(&prepared(map));
    }
}
