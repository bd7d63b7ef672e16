//! Bundles: large Data in small ones, and those that no member should have sent.

use std::cell::Cell;
use std::rc::Rc;

use poolcache_dataplane::DropReason::{self, *};
use poolcache_dataplane::pool::{Member, seal_messages};
use poolcache_wire::{DataBuilder, MAX_PACKET};

use crate::network::{LINK_MS, Network, PRODUCER, Reply, SECRET, Setup, UPSTREAM_MS};
use crate::packets::*;

const SMALL_MTU: usize = 500;

fn data_of_len(uri: &str, len: usize) -> Vec<u8> {
    let with = |len| DataBuilder::new(name(uri).as_name()).content(&vec![7; len]).to_vec();
    with(1000 + len - with(1000).len())
}

/// A pool on a small MTU, whose upstreams answer with Data of the largest size. Each bundle counts
/// `until_loss` down, and the one that takes it to 0 is lost.
fn with_large_data(setup: Setup, until_loss: &Rc<Cell<i32>>) -> Network {
    let (mut network, until_loss) =
        (Network::new(Setup { mtu: SMALL_MTU, ..setup }), Rc::clone(until_loss));
    network.upstream = Box::new(|_, _, interest| {
        (Reply::Data(data_of_len(&interest.name().to_string(), MAX_PACKET)), UPSTREAM_MS)
    });
    network.bundle_delays = Box::new(move |_, _, bundle| {
        assert!(bundle.len() <= SMALL_MTU, "a bundle of {} bytes", bundle.len());
        until_loss.set(until_loss.get() - 1);
        if until_loss.get() == 0 { vec![] } else { vec![LINK_MS] }
    });
    network
}

#[test]
fn the_largest_data_crosses_a_small_mtu_in_whole_bundles() {
    for setup in Setup::both() {
        let mut network = with_large_data(setup, &Rc::default());
        for uri in network.names_of(2, "/a").take(8) {
            assert_eq!(network.fetch(0, &uri).len(), MAX_PACKET);
            assert_eq!(network.fetch(1, &uri), data_of_len(&uri, MAX_PACKET));
        }
        assert_eq!(network.fetchers(), [0; 8]);
        assert!((0..3).all(|member| network.drops(member).is_empty()));
    }
}

#[test]
fn a_store_that_loses_a_bundle_stores_nothing_and_the_next_one_arrives() {
    // The first two bundles are the lookup and its answer.
    for (setup, lost) in Setup::both().into_iter().flat_map(|it| [3, 10, 23].map(|n| (it, n))) {
        let mut network = with_large_data(setup, &Rc::new(Cell::new(lost)));
        let uri = network.name_of(2, "/a");
        network.fetch(0, &uri);
        assert_eq!(network.holders(&uri), []);
        network.fetch(0, &uri);
        assert!(matches!(network.drops(2)[..], [(Incomplete, _)]), "{:?}", network.drops(2));
        assert_eq!(network.fetch(1, &uri), data_of_len(&uri, MAX_PACKET));
        assert_eq!(network.fetchers(), [0, 0]);
    }
}

#[test]
fn a_hit_that_loses_a_bundle_is_a_miss() {
    for setup in Setup::both() {
        let until_loss = Rc::default();
        let mut network = with_large_data(setup, &until_loss);
        let uri = network.name_of(2, "/a");
        network.fetch(0, &uri);
        until_loss.set(10);
        let request = network.ask(1, &uri);
        network.wait(1000);
        assert_eq!(network.reply(request), Reply::Data(data_of_len(&uri, MAX_PACKET)));
        assert_eq!((network.fetchers(), network.count("fallbacks")), (vec![0, 1], 1));
    }
}

#[test]
fn the_messages_of_one_burst_share_bundles() {
    let mut network = Network::new(Setup::both()[0]);
    network.names_of(2, "/a").take(30).for_each(|uri| _ = network.ask(0, &uri));
    network.wait(LINK_MS);
    assert_eq!([0, 2].map(|member| network.nodes[member].counters().control_packets), [1, 1]);
}

/// Gives member 2 these frames as if from member 0. It must drop one thing, store nothing and send nothing.
#[track_caller]
fn assert_dropped(network: &mut Network, frames: Vec<Vec<u8>>, reasons: &[DropReason]) {
    let before = network.nodes[2].counters();
    network.inject(0, 2, frames);
    let after = network.nodes[2].counters();
    let counted: u64 = reasons.iter().map(|&why| after.drops[why] - before.drops[why]).sum();
    assert_eq!([counted, after.drops.total() - before.drops.total()], [1, 1], "{:?}", after.drops);
    assert_eq!([after.stored, after.data_out], [before.stored, before.data_out]);
}

#[test]
fn a_bundle_with_any_byte_changed_or_cut_off_is_dropped_and_spoils_nothing() {
    for mut network in Setup::both().map(Network::new) {
        let genuine = network.seal(0, 2, &store("/a")).remove(0);
        let reasons = [ForgedBundle, Malformed, NotANeighbour, NoRoute, Unsolicited, TooLarge];
        for at in 0..genuine.len() {
            let mut changed = genuine.clone();
            changed[at] ^= 0x04;
            assert_dropped(&mut network, vec![changed], &reasons);
            assert_dropped(&mut network, vec![genuine[..at].to_vec()], &[Malformed]);
        }
        network.inject(0, 2, [genuine]);
        assert_eq!(network.holders("/a"), [2]);
    }
}

#[test]
fn a_bundle_needs_the_secret_and_the_sessions_of_both_members() {
    for mut network in Setup::both().map(Network::new) {
        let [from, to] = [0, 2].map(|number| network.member(number, None));
        let stranger = Member::new("stranger", 1.0, None).with_session(1);
        for (secret, from, to, reason) in [
            (&b"a guess"[..], &from, &to, ForgedBundle),
            (b"", &from, &to, ForgedBundle),
            (SECRET, &from.clone().with_session(99), &to, ForgedBundle),
            (SECRET, &from, &to.clone().with_session(99), ForgedBundle),
            (SECRET, &stranger, &to, NotANeighbour),
            (SECRET, &to, &to, NotANeighbour),
        ] {
            let bundles = seal_messages(&[secret.to_vec()], from, to, &store("/a"));
            assert_dropped(&mut network, bundles, &[reason]);
        }
    }
}

#[test]
fn a_replayed_bundle_does_not_bring_erased_data_back() {
    for mut network in Setup::both().map(Network::new) {
        let bundles = network.seal(0, 2, &store("/a"));
        network.inject(0, 2, bundles.clone());
        assert_eq!(network.nodes[2].erase("/a"), 1);
        assert_dropped(&mut network, bundles.clone(), &[ReplayedBundle]);
        for is_stopped in [true, false] {
            network.nodes[0].is_stopped = is_stopped;
            network.tell(2);
            assert_dropped(&mut network, bundles.clone(), &[ReplayedBundle]);
        }
        network.restart(2);
        assert_dropped(&mut network, bundles, &[ForgedBundle]);
    }
}

#[test]
fn a_malformed_message_in_a_genuine_bundle_is_dropped() {
    let (packet, ticket, local) = (data("/a/b", HOUR_MS), [0; 4], "/localhost/a");
    let cases = [
        (message(0, &[&ticket]), Malformed),
        (message(15, &[&ticket]), Malformed),
        (message(LOOKUP, &[&ticket]), Malformed),
        (message(LOOKUP, &[&[0; 9], b"\x08\x05a"]), Malformed),
        (message(LOOKUP | HAS_DIGEST, &[&[0; 9], b"\x08\x01a"]), Malformed),
        (message(LOOKUP | HAS_DIGEST, &[&[0; 9], b"\x08\x01a\x08\x20", &[0; 32]]), Malformed),
        (message(HIT, &[&ticket]), Malformed),
        (message(HIT, &[&ticket, &[0; 8], &packet[..packet.len() - 1]]), Malformed),
        (message(MISS, &[&ticket, b"x"]), Malformed),
        // The ticket of a worker that the member does not have.
        (message(MISS, &[&[0, 0, 9, 0]]), Malformed),
        (message(HELD, &[&ticket]), Malformed),
        (message(RELEASE, &[b"\x08\x05a"]), Malformed),
        (message(STORE, &[]), Malformed),
        (store_of(0, 6, &packet[..packet.len() - 1]), Malformed),
        // The name that was asked for is too long, a prefix without CanBePrefix, or half a component.
        (store_of(CAN_BE_PREFIX, 7, &packet), Malformed),
        (store_of(0, 3, &packet), Malformed),
        (store_of(CAN_BE_PREFIX, 4, &packet), Malformed),
        (store_of(0, 3, &data_of_len("/a", MAX_PACKET + 1)), Malformed),
        (vec![STORE, 0xff, 0xff, 0], TooLarge),
        (store(local), Scope),
        (store("/localhop/a"), Scope),
    ];
    for setup in Setup::both() {
        for (bytes, reason) in &cases {
            let mut network = Network::new(setup);
            let bundles = network.seal(0, 2, bytes);
            assert_dropped(&mut network, bundles, &[*reason]);
        }
    }
}

#[test]
fn a_bundle_that_is_longer_than_a_packet_is_dropped() {
    for mut network in Setup::both().map(Network::new) {
        let oversized = data_of_len("/localhop/pool/m2/x", MAX_PACKET + 1);
        assert_dropped(&mut network, vec![oversized], &[TooLarge]);
    }
}

#[test]
fn a_lookup_cannot_read_data_that_must_stay_on_the_owners_machine() {
    for mut network in Setup::both().map(Network::new) {
        network.nodes[2].route("/localhost", &[PRODUCER]);
        network.fetch(2, "/localhost/private");
        assert_eq!(network.holders("/localhost/private"), [2]);
        let bundles = network.seal(0, 2, &lookup("/localhost/private", 1));
        assert_dropped(&mut network, bundles, &[Scope]);
    }
}

#[test]
fn a_hit_counts_only_from_the_owner_and_with_the_name_that_was_asked_for() {
    for (from, is_same_name, is_taken) in [(2, true, true), (1, true, false), (2, false, false)] {
        let mut network = Network::new(Setup::both()[0]);
        network.nodes[2].is_stopped = true;
        let uri = network.name_of(2, "/a");
        let request = network.ask(0, &uri);
        network.wait(5);
        let offered = data(if is_same_name { &uri } else { "/other" }, 1);
        // The first ticket of the first worker is 0.
        let bundles = network.seal(from, 0, &message(HIT, &[&[0; 4], &[0; 8], &offered]));
        network.inject(from, 0, bundles);
        network.wait(1000);
        let expected = if is_taken { offered } else { data(&uri, HOUR_MS) };
        assert_eq!(network.reply(request), Reply::Data(expected));
    }
}

#[test]
fn the_secret_can_be_changed_one_member_at_a_time() {
    for mut network in Setup::both().map(Network::new) {
        let (uri, new) = (network.name_of(2, "/a"), &b"another secret"[..]);
        network.fetch(2, &uri);
        for secrets in [&[SECRET, new][..], &[new, SECRET], &[new]] {
            for member in 0..3 {
                let secrets = Vec::from_iter(secrets.iter().map(|secret| secret.to_vec()));
                network.nodes[member]
                    .configure(|info| info.pool_settings.secrets = secrets.clone());
                network.nodes[0].erase("/");
                network.fetch(0, &uri);
            }
        }
        assert_eq!(network.fetchers(), [2]);
        let bundles = network.seal(0, 2, &store("/b"));
        assert_dropped(&mut network, bundles, &[ForgedBundle]);
    }
}
