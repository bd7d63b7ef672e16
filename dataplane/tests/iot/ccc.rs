//! CCC: the paper's algorithms and example, and what happens when messages or the controller are
//! lost.

use crate::net::{Net, Setup, Transmission, face_to};

const TEMPERATURE: &str = "/IoTtype/temperature/lifetime/300";
/// The controller is 0. Each of three systems has three nodes, of which the first is its gateway.
const LINKS: &[(usize, usize)] =
    &[(0, 1), (1, 2), (1, 3), (2, 3), (0, 4), (4, 5), (5, 6), (0, 7), (7, 8), (7, 9), (0, 10)];

/// The sensor is at node 10, behind the controller.
fn systems(links: &[(usize, usize)], cache: usize) -> Net {
    let setup = Setup { links, default_gateway: 10, scheme: "ccc", cache, ..Setup::default() };
    let mut net = setup.build(|id, node| {
        node.controller = Some("n0".into());
        node.iot.system = (1..10).contains(&id).then(|| format!("AS{}", id.div_ceil(3)));
    });
    net.add_sensor(TEMPERATURE, 10, 0);
    net
}

#[test]
fn algorithm_1_tries_the_node_its_system_and_the_other_systems_before_the_sensor() {
    let mut net = systems(LINKS, 10);
    for node in [2, 2, 3, 6] {
        assert_eq!(net.fetch(node, TEMPERATURE), Some(0));
    }
    assert_eq!((net.holders(TEMPERATURE), net.sensor(TEMPERATURE).wakes), (vec![2, 3, 6], 1));
    assert_eq!((net.total("system_hits"), net.total("network_hits")), (1, 1));
}

#[test]
fn table_1_a_second_system_gets_what_is_left_of_the_lifetime() {
    let mut net = systems(LINKS, 10);
    net.fetch(2, TEMPERATURE);
    net.wait_ms(150_000);
    net.fetch(8, TEMPERATURE);
    let stamp = net.engines[8].contents().next().unwrap().stamp;
    assert_eq!((stamp.fresh_until - stamp.stored_at).as_secs_f64().round(), 150.0);
}

#[test]
fn algorithm_2_refreshes_all_who_want_it_with_one_wake_and_the_rest_delete() {
    let mut net = systems(LINKS, 10);
    for node in [2, 2, 3, 3, 4, 4, 6, 6, 8] {
        net.fetch(node, TEMPERATURE);
    }
    net.sensor(TEMPERATURE).value = 1;
    net.wait_until_ms(301_000);
    assert_eq!((net.holders(TEMPERATURE), net.sensor(TEMPERATURE).wakes), (vec![2, 3, 4, 6], 2));
    assert_eq!(
        (net.fetch(3, TEMPERATURE), net.fetch(6, TEMPERATURE), net.sensor(TEMPERATURE).wakes),
        (Some(1), Some(1), 2)
    );
    net.wait_until_ms(601_000);
    assert_eq!((net.holders(TEMPERATURE), net.sensor(TEMPERATURE).wakes), (vec![3, 6], 3));
    net.wait_until_ms(1_500_000);
    assert_eq!((net.holders(TEMPERATURE), net.sensor(TEMPERATURE).wakes), (vec![], 3));
}

#[test]
fn requests_all_through_an_update_wake_the_sensor_no_more() {
    let mut net = systems(LINKS, 10);
    net.sensor(TEMPERATURE).freshness_ms = 1000;
    net.fetch(2, TEMPERATURE);
    net.take_answers();
    for turn in 0..3500 {
        net.send_interest([2, 3, 6, 9, 5, 8, 4][turn % 7], TEMPERATURE);
        net.wait_ms(3);
    }
    net.wait_ms(50);
    assert_eq!((net.take_answers().len(), net.sensor(TEMPERATURE).wakes), (3500, 11));
}

#[test]
fn the_least_frequently_used_leaves_and_the_tables_follow() {
    let mut net = systems(LINKS, 2);
    ["/a", "/b"].into_iter().for_each(|uri| net.add_sensor(uri, 10, 0));
    for uri in ["/a", "/a", TEMPERATURE, "/b"] {
        net.fetch(2, uri);
    }
    assert_eq!(net.holders(TEMPERATURE), []);
    net.interests = 0;
    assert_eq!((net.fetch(6, TEMPERATURE), net.interests), (Some(0), 4));
}

#[test]
fn tables_that_missed_an_eviction_cost_a_detour_and_no_request() {
    let mut net = systems(LINKS, 1);
    net.add_sensor("/a", 10, 0);
    net.fetch(2, TEMPERATURE);
    net.hold = Box::new(Transmission::is_message);
    net.fetch(2, "/a");
    assert_eq!((net.fetch(6, TEMPERATURE), net.fetch(3, TEMPERATURE)), (Some(0), Some(0)));
    net.held.reverse();
    net.held.extend(net.held.clone());
    net.release();
    net.sensor(TEMPERATURE).value = 1;
    net.wait_ms(301_000);
    assert!((1..10).all(|node| net.fetch(node, TEMPERATURE) == Some(1)));
}

#[test]
fn without_its_controller_it_still_forwards_and_shares_inside_a_system() {
    let mut net = systems(&[&[(10, 3)], LINKS].concat(), 10);
    net.hold = Box::new(|transmission| transmission.to == 0 || transmission.face == face_to(0));
    assert_eq!((net.fetch(2, TEMPERATURE), net.fetch(2, TEMPERATURE)), (None, Some(0)));
    net.wait_ms(16_000);
    net.add_sensor("/a", 10, 0);
    assert_eq!((net.fetch(2, "/a"), net.fetch(3, "/a")), (Some(0), Some(0)));
    assert_eq!(net.sensor("/a").wakes, 1);
    net.wait_ms(303_000);
    assert_eq!(net.holders(TEMPERATURE), []);
}

#[test]
fn floods_end_however_few_of_them_a_node_can_tell_apart() {
    let links = &[(0, 1), (1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 4)];
    let setup = Setup {
        links,
        default_gateway: 0,
        scheme: "ccc",
        params: &[("updates", 1.0)],
        ..Setup::default()
    };
    let mut net = setup.build(|_, node| node.iot.system = Some("AS".into()));
    net.add_sensor(TEMPERATURE, 0, 0);
    (1..5).for_each(|node| net.send_interest(node, TEMPERATURE));
    net.wait_ms(15);
    net.hold = Box::new(Transmission::is_message);
    net.wait_ms(15);
    assert_eq!((net.take_answers().len(), net.held.len()), (4, 0));
    assert!(net.total("floods_refused") > 0);
}
