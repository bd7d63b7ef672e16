//! The mobility layer: flooding, COBRA and AFIRM, with sensors that move and Recovery packets that
//! are lost.

use std::time::Duration;

use poolcache_dataplane::DropReason;
use poolcache_dataplane::iot::{Freshness, Mobility};
use poolcache_dataplane::scheme::SchemeKind;

use crate::net::{CONSUMER, Net, Setup, Transmission, accept_sensors, face_to};

const D: &str = "/A/B/C/D";
const F: &str = "/A/B/E/F";
const I: &str = "/A/G/H/I";
/// Consumers are at 1 and 2, and gateways at 0, 4, 6 and 7. All ways meet at 3.
const LINKS: &[(usize, usize)] = &[(1, 3), (2, 3), (3, 4), (3, 5), (5, 6), (5, 7), (5, 0)];

/// The network after its setup, in which consumer 1 has fetched D and consumer 2 has fetched F.
fn after_setup(mode: Mobility, scheme: &str, freshness: Freshness) -> Net {
    let mut net =
        Setup { links: LINKS, default_gateway: 4, scheme, ..Setup::default() }.build(|id, node| {
            (node.iot.mobility, node.iot.freshness) = (mode, freshness);
            node.iot.setup = Duration::from_secs(2);
            if [0, 4, 6, 7].contains(&id) {
                accept_sensors(node);
            }
        });
    for (uri, gateway) in [(D, 4), (F, 6), (I, 0)] {
        net.add_sensor(uri, gateway, 5000);
    }
    assert_eq!(net.fetch(1, D), Some(0), "{scheme}");
    net.fetch(2, F);
    net.wait_until_ms(3000);
    net
}

fn afirm() -> Net {
    after_setup(Mobility::Afirm, "none", Freshness::None)
}

/// The value, and the links between routers that Interests crossed for it.
fn fetch_counting(net: &mut Net, node: usize, uri: &str) -> (Option<u32>, usize) {
    net.interests = 0;
    (net.fetch(node, uri), net.interests)
}

#[test]
fn thesis_6_4_3_routes_are_learned_and_a_prefix_behind_two_faces_is_not() {
    let mut net = afirm();
    assert_eq!(fetch_counting(&mut net, 1, D), (Some(0), 2));
    assert_eq!(fetch_counting(&mut net, 2, F), (Some(0), 3));
    net.add_sensor("/A/B/C/new", 4, 0);
    assert_eq!(fetch_counting(&mut net, 1, "/A/B/C/new"), (Some(0), 2));
    // Node 3 floods. A route for /A would have led to node 4, which has fewer hops.
    net.add_sensor(I, 6, 0);
    let flooded = net.counter(3, "flooded");
    assert_eq!(net.fetch(2, I), Some(0));
    assert_eq!(net.counter(3, "flooded") - flooded, 3);
}

#[test]
fn thesis_6_4_3_the_old_route_is_deleted_and_then_the_new_one_added() {
    let mut net = afirm();
    net.sensor(D).gateway = None;
    net.wait_until_ms(8000);
    assert_eq!([4, 3, 1].map(|node| net.counter(node, "recoveries")), [1, 1, 0]);
    net.sensor(D).value = 7;
    net.move_sensor(D, 7);
    net.wait_ms(50);
    assert_eq!(fetch_counting(&mut net, 1, D), (Some(7), 3));
    assert_eq!(net.total("searches"), 0);
}

#[test]
fn thesis_6_4_3_a_late_deletion_spares_the_new_route() {
    let mut net = afirm();
    net.sensor(D).gateway = None;
    net.hold = Box::new(|transmission| transmission.face == face_to(4));
    net.wait_until_ms(8000);
    assert_eq!(net.held.len(), 1);
    net.sensor(D).value = 7;
    net.move_sensor(D, 7);
    net.wait_ms(50);
    net.release();
    assert_eq!(fetch_counting(&mut net, 1, D), (Some(7), 3));
    assert_eq!(net.total("searches"), 0);
}

#[test]
fn the_gateway_answers_with_the_last_value_while_that_is_valid() {
    let mut net = afirm();
    net.report(D, 5);
    net.wait_ms(10);
    net.sensor(D).gateway = None;
    assert_eq!(net.fetch(1, D), Some(5));
    net.wait_ms(5000);
    assert_eq!(net.fetch(1, D), None);
}

#[test]
fn a_sensor_that_answers_its_keep_alive_keeps_its_routes() {
    let mut net = afirm();
    net.wait_ms(60_000);
    assert!(net.counter(4, "keep_alives") > 5);
    assert_eq!(net.total("recoveries"), 0);
}

#[test]
fn with_every_recovery_lost_a_search_repairs_the_route() {
    let mut net = afirm();
    net.hold = Box::new(Transmission::is_message);
    net.move_sensor(D, 7);
    net.wait_until_ms(20_000);
    assert_eq!(net.fetch(1, D), Some(0));
    assert_eq!(fetch_counting(&mut net, 1, D), (Some(0), 3));
}

#[test]
fn recoveries_that_come_late_twice_and_backwards_cost_one_attempt_at_most() {
    let mut net = afirm();
    net.hold = Box::new(Transmission::is_message);
    for gateway in [7, 6, 0] {
        net.move_sensor(D, gateway);
        net.wait_ms(10_000);
    }
    net.held.reverse();
    net.held.extend(net.held.clone());
    net.release();
    net.sensor(D).value = 9;
    net.wait_ms(10_000);
    assert_eq!(net.fetch(1, D).or_else(|| net.fetch(1, D)), Some(9));
    assert_eq!(fetch_counting(&mut net, 1, D), (Some(9), 3));
}

#[test]
fn a_recovery_from_a_face_that_is_no_neighbour_is_dropped() {
    let mut net = afirm();
    net.hold = Box::new(Transmission::is_message);
    net.move_sensor(D, 7);
    net.wait_ms(10);
    let recovery = net.held.remove(0);
    net.send(Transmission { to: 3, face: CONSUMER, ..recovery });
    assert_eq!(fetch_counting(&mut net, 1, D), (Some(0), 2));
    assert_eq!(net.engines[3].counters().drops[DropReason::NotANeighbour], 1);
}

#[test]
fn without_support_a_moved_sensor_is_lost_and_flooding_finds_it_at_once() {
    for (mode, outcome) in [(Mobility::None, (None, 2)), (Mobility::Flooding, (Some(0), 7))] {
        let mut net = after_setup(mode, "none", Freshness::None);
        net.move_sensor(D, 7);
        assert_eq!(fetch_counting(&mut net, 1, D), outcome);
    }
}

#[test]
fn cobra_follows_traces_and_finds_a_moved_sensor_only_after_a_loss() {
    let mut net = after_setup(Mobility::Cobra, "none", Freshness::None);
    assert_eq!(fetch_counting(&mut net, 1, D), (Some(0), 2));
    net.move_sensor(D, 7);
    assert_eq!(net.fetch(1, D), None);
    assert_eq!(net.fetch(1, D).or_else(|| net.fetch(1, D)), Some(0));
    assert_eq!(fetch_counting(&mut net, 1, D), (Some(0), 3));
}

#[test]
fn under_every_scheme_afirm_finds_the_new_value_at_the_new_gateway() {
    for kind in SchemeKind::all() {
        let mut net = after_setup(Mobility::Afirm, kind.name, Freshness::Event);
        net.sensor(D).value = 7;
        net.move_sensor(D, 7);
        net.wait_ms(6000);
        assert_eq!(net.fetch(1, D), Some(7), "{kind}");
    }
}

#[test]
fn a_copy_that_comes_after_the_data_is_not_flooded_again() {
    let links = &[(0, 1), (1, 2), (0, 2)];
    let mut net = Setup { links, scheme: "none", ..Setup::default() }
        .build(|_, node| node.iot.mobility = Mobility::Flooding);
    net.add_sensor(D, 2, 0);
    net.hold = Box::new(|transmission| transmission.to == 2 && transmission.face == face_to(1));
    assert_eq!(net.fetch(0, D), Some(0));
    net.release();
    assert_eq!((net.sensor(D).wakes, net.counter(2, "flood_duplicates")), (1, 1));
}
