//! The rules of forwarding, one conversation each.

use poolcache_dataplane::{DropReason, FaceId, Frame, LinkType, Strategy};
use poolcache_wire::{Data, Fragmenter, Interest, InterestBuilder, LinkHeader, NackReason, Nonce};

use crate::rig::*;

#[test]
fn interests_for_one_name_wait_together_and_later_ones_hit() {
    let mut node = Node::new();
    assert_eq!(node.send(A, &interest("/x", 1)), [(UP, interest("/x", 1))]);
    assert_eq!(node.send(B, &interest("/x", 2)), []);
    assert_eq!(node.send(UP, &data("/x")), [(A, data("/x")), (B, data("/x"))]);
    assert_eq!(node.send(A, &interest("/x", 3)), [(A, data("/x"))]);
    let counters = node.counters();
    assert_eq!((counters.misses, counters.aggregated, counters.hits, node.pending()), (1, 1, 1, 0));
}

#[test]
fn retransmissions_are_suppressed_for_longer_each_time_and_try_the_next_face() {
    let mut node = Node::new();
    node.route("/", &[UP, UP2]);
    let asked = [0, 9, 1, 19, 1, 39, 1].into_iter().zip(1..).map(|(millis, nonce)| {
        node.wait(millis);
        node.send(A, &interest("/x", nonce)).first().map(|sent| sent.0)
    });
    assert_eq!(Vec::from_iter(asked), [Some(UP), None, Some(UP2), None, Some(UP), None, Some(UP2)]);
}

#[test]
fn a_nonce_that_comes_back_is_a_loop_until_six_seconds_after_its_entry_expired() {
    let (mut node, looping) = (Node::new(), interest("/x", 1));
    node.send(A, &looping);
    assert_eq!(node.send(B, &looping), [(B, nack(&looping, NackReason::Duplicate))]);
    node.wait(4000 + 5999);
    assert_eq!(node.send(B, &looping), [(B, nack(&looping, NackReason::Duplicate))]);
    node.wait(1);
    assert_eq!(node.send(B, &looping), [(UP, looping)]);
}

#[test]
fn data_counts_only_in_time_and_from_a_face_that_was_asked() {
    let mut node = Node::new();
    node.send(A, &interest("/x", 1));
    assert_eq!(node.send(B, &data("/x")), []);
    node.wait(4000);
    assert_eq!(node.send(UP, &data("/x")), []);
    assert_eq!(node.counters().drops[DropReason::Unsolicited], 2);
    assert_eq!(node.send(A, &interest("/x", 2)), [(UP, interest("/x", 2))]);
}

#[test]
fn stale_data_answers_only_interests_that_accept_it() {
    let mut node = Node::new();
    let fresh = |nonce| interest_with("/x", nonce, |interest| interest.must_be_fresh(true));
    node.send(A, &fresh(1));
    node.send(UP, &data("/x"));
    node.wait(999);
    assert_eq!(node.send(A, &fresh(2)), [(A, data("/x"))]);
    node.wait(1);
    assert_eq!(node.send(A, &interest("/x", 3)), [(A, data("/x"))]);
    assert_eq!(node.send(A, &fresh(4)), [(UP, fresh(4))]);
}

#[test]
fn a_repeated_prefix_interest_hits_with_any_number_of_workers() {
    for workers in 1..=5 {
        let mut node = Node::of(workers, &Default::default());
        for object in 0..20 {
            let (prefix, answer) =
                (format!("/s/{object}"), data(&format!("/s/{object}/v=7/seg=0")));
            let ask =
                |nonce| interest_with(&prefix, nonce, |interest| interest.can_be_prefix(true));
            assert_eq!(node.send(A, &ask(1)), [(UP, ask(1))]);
            assert_eq!(node.send(UP, &answer), [(A, answer.clone())]);
            assert_eq!(node.send(B, &ask(2)), [(B, answer)]);
        }
    }
}

#[test]
fn an_implicit_digest_accepts_only_its_own_packet() {
    let (mut node, wanted) = (Node::new(), data("/x"));
    let other = poolcache_wire::DataBuilder::new(name("/x").as_name()).to_vec();
    let digest = String::from_iter(
        Data::parse(&wanted).unwrap().implicit_digest().map(|b| format!("{b:02x}")),
    );
    let ask = |nonce| interest(&format!("/x/sha256digest={digest}"), nonce);
    node.send(A, &ask(1));
    assert_eq!(node.send(UP, &other), []);
    assert_eq!(node.send(UP, &wanted), [(A, wanted.clone())]);
    assert_eq!(node.send(A, &ask(2)), [(A, wanted)]);
}

#[test]
fn a_nack_repeats_each_downstreams_own_interest_and_token() {
    let mut node = Node::new();
    let header = LinkHeader { pit_token: b"token", ..LinkHeader::default() };
    let second = interest_with("/x", 2, |interest| interest.lifetime_ms(900).hop_limit(9));
    node.send(A, &interest("/x", 1));
    node.send(B, &under(header, &second));
    assert_eq!(node.send(UP, &nack(&interest("/x", 5), NackReason::NoRoute)), []);
    let refusal = nack(&interest("/x", 1), NackReason::Congestion);
    let to_b = under(LinkHeader { nack: Some(NackReason::Congestion), ..header }, &second);
    assert_eq!(node.send(UP, &refusal), [(A, refusal), (B, to_b)]);
}

#[test]
fn without_a_route_best_route_refuses_and_multicast_waits_for_one() {
    let mut node = Node::new();
    node.route("/", &[]);
    node.fib.set_strategy(name("/sync").as_name(), Some(Strategy::Multicast));
    assert_eq!(
        node.send(A, &interest("/x", 1)),
        [(A, nack(&interest("/x", 1), NackReason::NoRoute))]
    );
    let sync = interest("/sync/1", 2);
    assert_eq!(node.send(A, &sync), []);
    node.route("/sync", &[A, UP, UP2]);
    assert_eq!(node.reforward(), [(UP, sync.clone()), (UP2, sync)]);
    assert_eq!(node.reforward(), []);
}

#[test]
fn the_last_hop_reaches_only_applications() {
    let mut node = Node::new();
    node.route("/app", &[APP]);
    let ask = |uri, hops| {
        InterestBuilder::new(name(uri).as_name()).nonce(Nonce(1)).hop_limit(hops).to_vec()
    };
    assert_eq!(node.send(A, &ask("/x", 2)), [(UP, ask("/x", 1))]);
    assert_eq!(node.send(A, &ask("/y", 1)), []);
    assert_eq!(node.send(A, &ask("/app/1", 1)), [(APP, ask("/app/1", 0))]);
    assert_eq!(node.send(A, &ask("/app/2", 0)), []);
    let drops = Vec::from_iter(node.counters().drops.iter());
    assert_eq!(drops, [(DropReason::HopLimit, 1), (DropReason::LastHop, 1)]);
}

#[test]
fn localhost_stays_on_the_machine_and_localhop_goes_one_hop() {
    let mut node = Node::new();
    let refused = |face, uri| [(face, nack(&interest(uri, 1), NackReason::NoRoute))];
    assert_eq!(node.send(A, &interest("/localhost/a", 1)), []);
    assert_eq!(node.send(APP, &interest("/localhost/b", 1)), refused(APP, "/localhost/b"));
    assert_eq!(node.send(A, &interest("/localhop/c", 1)), refused(A, "/localhop/c"));
    assert_eq!(node.send(APP, &interest("/localhop/d", 1)), [(UP, interest("/localhop/d", 1))]);
}

#[test]
fn no_cache_and_management_data_are_forwarded_and_not_kept() {
    let mut node = Node::new();
    node.route("/localhost/nfd", &[FaceId::MANAGEMENT]);
    let unkept = under(LinkHeader { no_cache: true, ..LinkHeader::default() }, &data("/x"));
    node.send(A, &interest("/x", 1));
    assert_eq!(node.send(UP, &unkept), [(A, data("/x"))]);
    node.send(APP, &interest("/localhost/nfd/a", 1));
    assert_eq!(
        node.send(FaceId::MANAGEMENT, &data("/localhost/nfd/a")),
        [(APP, data("/localhost/nfd/a"))]
    );
    let counters = node.counters();
    assert_eq!((counters.stored, counters.requests(), counters.management), (0, 1, 1));
}

#[test]
fn a_hint_chooses_the_route_until_it_reaches_its_region() {
    let hinted = |hint: &str| {
        InterestBuilder::new(name("/x").as_name())
            .nonce(Nonce(1))
            .hints(&[name(hint).as_name()])
            .to_vec()
    };
    let mut config = poolcache_dataplane::EngineConfig::default();
    config.regions = vec![name("/here/site")];
    let mut node = Node::of(1, &config);
    node.route("/there", &[UP2]);
    assert_eq!(node.send(A, &hinted("/there")), [(UP2, hinted("/there"))]);
    assert_eq!(node.send(B, &hinted("/here")), [(UP, interest("/x", 1))]);
}

#[test]
fn an_interest_without_a_nonce_is_given_one() {
    let sent = Node::new().send(A, &InterestBuilder::new(name("/x").as_name()).to_vec());
    assert!(Interest::parse(&sent[0].1).unwrap().nonce().is_some());
}

#[test]
fn only_a_driver_can_choose_the_next_hop() {
    let mut node = Node::new();
    let directed =
        under(LinkHeader { next_hop_face: Some(401), ..LinkHeader::default() }, &interest("/x", 1));
    assert_eq!(node.send(APP, &directed), []);
    let frame = Frame { via: Some(UP2), ..Frame::new(APP, node.now, &directed) };
    assert_eq!(node.burst(&[frame]), [(UP2, interest("/x", 1))]);
}

#[test]
fn a_group_is_never_nacked() {
    let mut node = Node::new();
    node.route("/", &[]);
    assert_eq!(node.send(A.on(LinkType::MultiAccess), &interest("/x", 1)), []);
}

#[test]
fn fragments_make_a_packet_at_any_worker_or_are_counted() {
    let big = poolcache_wire::DataBuilder::new(name("/x").as_name()).content(&[7; 4000]).to_vec();
    let mut pieces = Vec::new();
    Fragmenter::new(9).split(&LinkHeader::default(), &big, 1500, |head, piece| {
        pieces.push([head, piece].concat())
    });
    for workers in 1..=3 {
        let mut node = Node::of(workers, &Default::default());
        node.send(A, &interest("/x", 1));
        let frames =
            Vec::from_iter(pieces.iter().rev().map(|piece| Frame::new(UP, node.now, piece)));
        assert_eq!(node.burst(&frames), [(A, big.clone())]);
        node.send(UP, &pieces[0]);
        node.wait(1000);
        node.settle();
        assert_eq!(node.counters().drops[DropReason::Incomplete], 1);
    }
}

#[test]
fn a_hit_is_sent_whole_though_its_burst_evicts_it() {
    let one = poolcache_dataplane::Capacity::Packets(1);
    let mut node = Node::of(1, &poolcache_dataplane::EngineConfig::new(one, Default::default()));
    node.send(A, &interest("/x", 1));
    node.send(UP, &data("/x"));
    node.send(B, &interest("/y", 2));
    let (hit, newer) = (interest("/x", 3), data("/y"));
    let frames = [Frame::new(A, node.now, &hit), Frame::new(UP, node.now, &newer)];
    assert_eq!(node.burst(&frames), [(A, data("/x")), (B, data("/y"))]);
    assert_eq!(node.counters().evictions, 1);
}

#[test]
fn two_packets_that_are_reassembled_in_one_burst_are_both_sent() {
    let (mut node, mut fragmenter, mut pieces) = (Node::new(), Fragmenter::new(0), Vec::new());
    let expected = [(A, "/x"), (B, "/y")].map(|(face, uri)| {
        node.send(face, &interest(uri, 1));
        let big =
            poolcache_wire::DataBuilder::new(name(uri).as_name()).content(&[7; 2000]).to_vec();
        fragmenter.split(&LinkHeader::default(), &big, 1500, |head, piece| {
            pieces.push([head, piece].concat())
        });
        (face, big)
    });
    let frames = Vec::from_iter(pieces.iter().map(|piece| Frame::new(UP, node.now, piece)));
    assert!(node.burst(&frames) == expected);
}
