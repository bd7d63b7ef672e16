//! Bounds, time-outs and the control plane's calls.

use poolcache_dataplane::{Capacity, DropReason, EngineConfig, Frame, PitLimits};
use poolcache_wire::NackReason;

use crate::rig::*;

#[test]
fn a_flood_takes_only_its_share_of_the_pit_and_is_freed_when_it_expires() {
    let mut config = EngineConfig::default();
    config.pit = PitLimits { interests: 8000, bytes: 8 << 20 };
    let mut node = Node::of(1, &config);
    let endless =
        |n| interest_with(&format!("/flood/{n}"), n, |interest| interest.lifetime_ms(u64::MAX));
    for n in 0..9000 {
        node.send(A, &endless(n));
    }
    assert_eq!(node.pending(), 6000);
    assert_eq!(node.send(A, &endless(9000)), [(A, nack(&endless(9000), NackReason::Congestion))]);
    assert_eq!(node.send(B, &interest("/x", 1)), [(UP, interest("/x", 1))]);
    node.wait(3_600_000);
    while node.workers[0].engine().next_deadline().is_some_and(|deadline| deadline <= node.now) {
        node.settle();
    }
    assert_eq!((node.pending(), node.counters().unsatisfied), (0, 6001));
}

#[test]
fn an_idle_engine_needs_no_timer() {
    let mut node = Node::new();
    node.send(A, &interest("/x", 1));
    for _ in 0..20 {
        node.wait(1000);
        node.settle();
    }
    assert_eq!(node.workers[0].engine().next_deadline(), None);
}

#[test]
fn what_a_closed_face_was_asked_goes_another_way_and_what_it_asked_is_forgotten() {
    let mut node = Node::new();
    node.route("/other", &[B]);
    node.send(A, &interest("/x", 1));
    node.send(UP, &interest("/other/y", 2));
    node.route("/", &[UP2]);
    node.workers[0].engine_mut().forget_face(UP);
    assert_eq!((node.reforward(), node.pending()), (vec![(UP2, interest("/x", 1))], 1));
}

#[test]
fn workers_share_one_capacity_which_can_change() {
    let mut node = Node::of(3, &EngineConfig::new(Capacity::Packets(100), Default::default()));
    for n in 0..500 {
        node.send(A, &interest(&format!("/{}/{n}", n % 2), n));
        node.send(UP, &data(&format!("/{}/{n}", n % 2)));
    }
    let cached =
        |node: &Node| node.workers.iter().map(|w| w.engine().contents().count()).sum::<usize>();
    assert_eq!(cached(&node), 100);
    node.workers
        .iter_mut()
        .for_each(|worker| worker.engine_mut().set_capacity(Capacity::Packets(40)));
    assert_eq!(cached(&node), 40);
    let erased: usize =
        node.workers.iter_mut().map(|w| w.engine_mut().erase(name("/1").as_name(), 99)).sum();
    assert!(erased > 0 && cached(&node) == 40 - erased);
    let mut left = node.workers.iter().flat_map(|worker| worker.engine().contents());
    assert!(left.all(|copy| copy.data().name().starts_with(name("/0").as_name())));
}

#[test]
fn a_full_ring_loses_nothing_until_the_backlog_is_full_and_then_counts() {
    for (count, is_too_much) in [(1000, false), (6000, true)] {
        let mut node = Node::of(2, &EngineConfig::default());
        let long = "x".repeat(4000);
        let interests = Vec::from_iter((0..count).map(|n| interest(&format!("/{n}/{long}"), n)));
        let frames = Vec::from_iter(interests.iter().map(|packet| Frame::new(A, node.now, packet)));
        let sent = node.burst(&frames).len() as u64;
        let dropped = node.counters().drops[DropReason::WorkerBehind];
        assert_eq!((sent + dropped, dropped > 0), (count.into(), is_too_much));
    }
}
