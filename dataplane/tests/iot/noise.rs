//! Damaged control messages and hop state from a neighbour do no lasting harm.

use poolcache_dataplane::iot::{Freshness, Mobility};
use poolcache_wire::Packet;
use rand::{Rng, SeedableRng};

use crate::net::{Setup, accept_sensors};

#[test]
fn after_a_spell_of_damaged_late_and_repeated_packets_every_consumer_is_served() {
    let links = &[(0, 1), (1, 2), (2, 3), (3, 0), (1, 4), (4, 5), (5, 2)];
    for (seed, scheme) in (0..12).zip(["ccc", "puc", "lcc", "iotcache"].into_iter().cycle()) {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut net = Setup { links, scheme, cache: 1, ..Setup::default() }.build(|id, node| {
            node.iot.freshness = Freshness::Event;
            node.iot.mobility =
                [Mobility::Afirm, Mobility::Cobra, Mobility::Flooding][seed as usize % 3];
            node.iot.setup = Default::default();
            (node.controller, node.iot.system) = (Some("n2".into()), Some((id / 4).to_string()));
            accept_sensors(node);
        });
        let uris = ["/s/a", "/s/b"];
        uris.iter().for_each(|uri| net.add_sensor(uri, 2, 700));
        let mut hold_rng = rng.clone();
        net.hold = Box::new(move |_| hold_rng.random_bool(0.2));
        for _ in 0..300 {
            let (uri, node) = (uris[rng.random_range(0..2)], rng.random_range(0..6));
            if rng.random_bool(0.1) {
                net.move_sensor(uri, node)
            } else {
                net.send_interest(node, uri)
            }
            net.wait_ms(rng.random_range(0..100));
            if !net.held.is_empty() {
                let mut transmission = net.held[rng.random_range(0..net.held.len())].clone();
                let at = rng.random_range(0..transmission.bytes.len());
                transmission.bytes[at] ^= 1 << rng.random_range(0..8);
                if Packet::parse(&transmission.bytes).is_ok() {
                    net.send(transmission);
                }
            }
        }
        net.release();
        net.wait_ms(20_000);
        for (node, uri) in (0..6).flat_map(|node| uris.map(|uri| (node, uri))) {
            assert!(
                (0..4).any(|_| net.fetch(node, uri).is_some()),
                "{scheme} {seed}: {uri} at {node}"
            );
        }
    }
}
