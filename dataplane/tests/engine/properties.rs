//! Seeded properties of whole conversations.

use poolcache_dataplane::{Counters, DropReason, EngineConfig, Frame};

use crate::conversation::{PacketGenerator, node};
use crate::model::Model;
use crate::rig::*;

/// A conversation in which some rule never applied would prove nothing about it.
fn assert_varied(total: &Counters) {
    let least = [total.hits, total.aggregated, total.satisfied, total.unsatisfied, total.nacks_out];
    assert!(least.iter().all(|&count| count > 100) && total.drops.iter().count() >= 6, "{total:?}");
}

#[test]
fn the_engine_sends_what_the_plain_model_sends() {
    let mut total = Counters::default();
    for seed in 0..120 {
        let capacity = [0, 1, 4, 1000][seed as usize % 4];
        let (mut generator, mut engine) = (PacketGenerator::new(seed), node(1, capacity));
        let mut model = Model::with_capacity(capacity as usize);
        for step in 0..200 {
            let (mut said, mut expected) = (Vec::new(), Sent::new());
            for _ in 0..[1, 1, 1, 3, 40][generator.below(5)] {
                let (face, frame) = generator.next();
                let sent = model.receive(generator.now.as_nanos() / 1_000_000, face, &frame);
                generator.hear(&sent);
                expected.extend(sent);
                said.push((face, generator.now, frame));
            }
            expected.sort();
            let frames =
                Vec::from_iter(said.iter().map(|(face, at, bytes)| Frame::new(*face, *at, bytes)));
            assert_eq!(engine.burst(&frames), expected, "seed {seed}, step {step}");
        }
        total += engine.counters();
    }
    assert_varied(&total);
    assert!(total.evictions > 100);
}

#[test]
fn several_workers_deliver_what_one_delivers() {
    let mut total = Counters::default();
    for seed in 0..60 {
        let mut generator = PacketGenerator::new(1000 + seed);
        let (mut one, mut several) = (node(1, 10_000), node(2 + seed as usize % 4, 10_000));
        for step in 0..1500 {
            let (face, frame) = generator.next();
            (one.now, several.now) = (generator.now, generator.now);
            let sent = one.send(face, &frame);
            assert_eq!(several.send(face, &frame), sent, "seed {seed}, step {step}");
            generator.hear(&sent);
        }
        let outcome =
            |c: Counters| (c.packets(), c.hits, c.aggregated, c.misses, c.stored, c.drops);
        assert_eq!(outcome(several.counters()), outcome(one.counters()), "seed {seed}");
        total += several.counters();
    }
    assert_varied(&total);
}

#[test]
fn every_packet_is_a_request_an_answer_or_a_counted_drop() {
    let mut total = Counters::default();
    for seed in 0..40 {
        let (workers, capacity) = ([1, 3][seed as usize % 2], [0, 9, 1000][seed as usize % 3]);
        let (mut generator, mut node) =
            (PacketGenerator::new(2000 + seed), node(workers, capacity));
        for _ in 0..1500 {
            let (face, frame) = generator.next();
            node.now = generator.now;
            generator.hear(&node.send(face, &frame));
        }
        let counters = node.counters();
        // An Interest that cannot go on is a request too.
        let stranded = counters.drops[DropReason::NoRoute] + counters.drops[DropReason::LastHop];
        let dropped = counters.drops.total() - stranded;
        let used = counters.requests() + counters.management + counters.answers;
        assert_eq!(counters.packets(), used + dropped, "seed {seed}: {counters:?}");
        total += counters;
    }
    assert_varied(&total);
}

#[test]
fn damaged_frames_are_counted_or_forwarded_and_never_panic() {
    let mut generator = PacketGenerator::new(5);
    let mut node = node(3, 30);
    for _ in 0..30_000 {
        let (face, mut frame) = generator.next();
        let at = generator.below(frame.len().min(40));
        match generator.below(4) {
            0 => frame.truncate(at),
            1 => frame[at] = generator.below(256) as u8,
            _ => {}
        }
        node.now = generator.now;
        let before = node.counters();
        generator.hear(&node.send(face, &frame));
        let after = node.counters();
        let is_idle =
            poolcache_wire::LinkFrame::parse(&frame) == Ok(poolcache_wire::LinkFrame::Idle);
        assert!(
            is_idle
                || after.packets() + after.drops.total() > before.packets() + before.drops.total()
        );
    }
}

#[test]
fn the_names_under_one_prefix_spread_evenly_over_the_workers() {
    for workers in [2, 3, 8] {
        let mut node = Node::of(workers, &EngineConfig::default());
        let interests =
            Vec::from_iter((0..40_000).map(|n| interest(&format!("/video/v=1/seg={n}"), n)));
        for burst in interests.chunks(500) {
            node.burst(&Vec::from_iter(burst.iter().map(|packet| Frame::new(A, node.now, packet))));
        }
        for worker in &node.workers {
            let share = worker.engine().usage().pending as f64 * workers as f64 / 40_000.0;
            assert!((0.95..1.05).contains(&share), "{share} with {workers} workers");
        }
    }
}
