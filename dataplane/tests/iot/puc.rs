//! PUC: the election of cluster heads, and how heads cache and refresh.

use poolcache_dataplane::DropReason;

use crate::net::{CONSUMER, Net, Setup, Transmission, accept_sensors};

const IMAGE: &str = "/abc.jpeg";
/// Three zones in a row, around nodes 0, 4 and 8. The publisher is at 8.
const ZONES: &[(usize, usize)] =
    &[(0, 1), (0, 2), (0, 3), (0, 11), (3, 4), (4, 5), (4, 6), (4, 7), (7, 8), (8, 9), (8, 10)];

fn zones(links: &[(usize, usize)], params: &[(&str, f64)]) -> Net {
    let setup =
        Setup { links, default_gateway: 8, scheme: "puc", params, cache: 6, ..Setup::default() };
    let mut net = setup.build(|id, node| {
        if id == 8 {
            accept_sensors(node);
        }
    });
    net.add_sensor(IMAGE, 8, 100_000);
    net
}

fn heads(net: &Net) -> Vec<usize> {
    (0..net.engines.len()).filter(|&node| net.counter(node, "is_head") == 1).collect()
}

#[test]
fn section_3_6_only_the_requesters_head_caches_and_heads_on_the_way_answer() {
    let mut net = zones(ZONES, &[]);
    assert_eq!(heads(&net), [0, 4, 8]);
    net.send_interest(5, IMAGE);
    net.send_interest(6, IMAGE);
    net.wait_ms(50);
    assert_eq!(net.take_answers(), [(5, 0), (6, 0)]);
    assert_eq!(net.holders(IMAGE), [4]);
    assert_eq!(net.fetch(1, IMAGE), Some(0));
    assert_eq!((net.holders(IMAGE), net.sensor(IMAGE).wakes), (vec![0, 4], 1));
}

#[test]
fn a_member_between_its_head_and_the_publisher_is_crossed_twice() {
    let links = [ZONES, &[(7, 12), (12, 8)]].concat().into_iter().filter(|&link| link != (7, 8));
    let mut net = zones(&links.collect::<Vec<_>>(), &[]);
    assert_eq!(heads(&net), [0, 4, 8]);
    assert_eq!(net.fetch(7, IMAGE), Some(0));
    assert_eq!(net.holders(IMAGE), [4]);
}

#[test]
fn section_3_3_the_buffer_wraps_round_onto_the_oldest_however_often_that_was_read() {
    let mut net = zones(ZONES, &[]);
    let letters = ["/0/H", "/1/E", "/2/L", "/3/L", "/4/O", "/5/W", "/6/O"];
    for letter in letters {
        net.add_sensor(letter, 8, 100_000);
        net.fetch(1, "/0/H");
        net.fetch(1, letter);
    }
    assert_eq!(letters.map(|letter| net.holders(letter).len()), [0, 1, 1, 1, 1, 1, 1]);
}

#[test]
fn an_expired_copy_is_purged_and_fetched_anew_unasked() {
    let mut net = zones(ZONES, &[("check", 1000.0)]);
    net.fetch(1, IMAGE);
    net.sensor(IMAGE).value = 1;
    net.wait_ms(99_000);
    assert_eq!(net.fetch(2, IMAGE), Some(0));
    net.wait_ms(2000);
    assert_eq!(net.sensor(IMAGE).wakes, 2);
    assert_eq!((net.fetch(2, IMAGE), net.sensor(IMAGE).wakes), (Some(1), 2));
}

#[test]
fn a_newer_copy_replaces_one_that_has_not_expired_at_every_head_it_passes() {
    let mut net = zones(ZONES, &[]);
    net.fetch(1, IMAGE);
    net.wait_ms(20_000);
    net.fetch(5, IMAGE);
    net.sensor(IMAGE).value = 1;
    net.wait_ms(11_000);
    assert_eq!((net.counter(0, "checks"), net.counter(4, "checks")), (1, 0));
    assert_eq!((net.fetch(1, IMAGE), net.fetch(5, IMAGE)), (Some(1), Some(1)));
    assert_eq!(net.sensor(IMAGE).wakes, 3);
}

#[test]
fn a_head_whose_battery_drains_gives_way() {
    let mut net = zones(ZONES, &[("battery", 0.02)]);
    for _ in 0..200 {
        assert_eq!(net.fetch(0, IMAGE), Some(0));
    }
    net.wait_ms(6000);
    assert_eq!(heads(&net), [1, 2, 4, 8, 11]);
    assert_eq!(net.fetch(0, IMAGE), Some(0));
}

#[test]
fn members_of_a_silent_head_elect_others_and_take_it_back() {
    let mut net = zones(ZONES, &[]);
    net.hold = Box::new(Transmission::is_message);
    net.wait_ms(21_000);
    assert_eq!(heads(&net).len(), 12);
    assert_eq!(net.fetch(1, IMAGE), Some(0));
    let hello = net.held[0].clone();
    net.send(Transmission { face: CONSUMER, ..hello });
    net.held.reverse();
    net.release();
    net.wait_ms(11_000);
    assert_eq!(net.engines[hello.to].counters().drops[DropReason::NotANeighbour], 1);
    let heads = heads(&net);
    assert!(ZONES.iter().all(|(a, b)| !(heads.contains(a) && heads.contains(b))), "{heads:?}");
}
