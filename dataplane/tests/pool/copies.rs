//! Hot copies, and erasing.

use crate::cases::TestRng;
use crate::network::{Network, Reply, Setup};
use crate::packets::{data, fresh};

/// Asks at a member until it has a copy of its own.
#[track_caller]
fn make_hot(network: &mut Network, member: usize, uri: &str) {
    for _ in 0..10 {
        if !network.nodes[member].holds(uri) {
            network.fetch(member, uri);
        }
    }
    assert!(network.nodes[member].holds(uri));
}

/// What a member does when it learns of the pool's first erasure.
fn erase(network: &mut Network, member: usize, prefix: &str) {
    network.nodes[member].erase(prefix);
    network.nodes[member].configure(|info| info.pool_settings.erasures = 1);
}

#[test]
fn a_viral_name_is_copied_to_every_member_and_spares_its_owner() {
    for mut network in Setup::both().map(Network::new) {
        let viral = network.name_of(2, "/viral");
        for number in 0..1500 {
            network.fetch(number % 3, &viral);
            network.fetch(number % 3, &format!("/a/{number}"));
        }
        assert_eq!(network.holders(&viral), [0, 1, 2]);
        assert!(network.nodes[2].count("remote_hits") <= 12);
        assert!(network.count("near_hits") >= 988);
    }
}

#[test]
fn names_that_are_asked_evenly_get_next_to_no_copies() {
    for setup in Setup::both() {
        let (mut network, mut rng) =
            (Network::new(Setup { packets: 400, ..setup }), TestRng::new(1));
        let mut ask = |network: &mut Network| {
            (0..6000).for_each(|n| _ = network.fetch(n % 3, &format!("/a/{}", rng.below(1000))));
            network.forwarded.len()
        };
        let (warm, fetches) = (ask(&mut network), ask(&mut network));
        let copies = network.count("hot_copies");
        assert!(copies < 120 && fetches - warm < 60, "{copies} copies, {warm}, {fetches} fetches");
    }
}

#[test]
fn near_fixes_the_number_of_copies_of_a_whole_node() {
    for setup in Setup::both() {
        for (scheme, copies) in [("pool:near=0", 0), ("pool:near=8", 8)] {
            let mut network = Network::new(Setup { scheme, ..setup });
            let names = Vec::from_iter(network.names_of(2, "/a").take(40));
            names.iter().cycle().take(800).for_each(|uri| _ = network.fetch(0, uri));
            assert_eq!(network.nodes[0].usage().cached_packets, copies, "{scheme}");
        }
    }
}

#[test]
fn a_copy_goes_stale_with_its_original() {
    for mut network in Setup::both().map(Network::new) {
        let uri = network.name_of(2, "/a");
        let packet = data(&uri, 1000);
        network.upstream = Box::new(move |_, _, _| (Reply::Data(packet.clone()), 1));
        network.fetch(0, &uri);
        let stale_at = network.now.plus_ms(1000);
        network.wait(600);
        make_hot(&mut network, 1, &uri);
        network.wait((stale_at - network.now).as_millis() as u64 - 5);
        network.fetch_with(1, &uri, fresh);
        assert_eq!((network.nodes[1].count("near_hits"), network.fetchers()), (1, vec![0]));
        network.wait(5);
        network.fetch_with(1, &uri, fresh);
        assert_eq!(network.fetchers(), [0, 1]);
    }
}

#[test]
fn erasing_removes_copies_too() {
    for mut network in Setup::both().map(Network::new) {
        let uri = network.name_of(2, "/a");
        make_hot(&mut network, 1, &uri);
        (0..3).for_each(|member| erase(&mut network, member, "/a"));
        assert_eq!(network.holders(&uri), []);
        network.fetch(1, &uri);
        network.fetch(0, &uri);
        assert_eq!(network.fetchers(), [1, 1]);
    }
}

#[test]
fn an_owner_that_has_missed_an_erasure_answers_nobody_who_has_not() {
    for mut network in Setup::both().map(Network::new) {
        let uri = network.name_of(2, "/a");
        network.fetch(0, &uri);
        erase(&mut network, 1, "/a");
        network.fetch(1, &uri);
        assert_eq!(network.fetchers(), [0, 1]);
    }
}

#[test]
fn data_that_is_on_its_way_during_an_erasure_is_neither_stored_nor_copied() {
    for mut network in Setup::both().map(Network::new) {
        let mut names = network.names_of(2, "/a");
        let [hit, stored] = [(); 2].map(|()| names.next().unwrap());
        network.fetch(0, &hit);
        network.bundle_delays = Box::new(|_, _, _| vec![10]);
        // The Store leaves after 40 ms, and so does the Hit.
        network.ask(0, &stored);
        network.wait(30);
        network.ask(1, &hit);
        network.wait(15);
        (0..3).for_each(|member| erase(&mut network, member, "/a"));
        network.finish();
        assert_eq!((network.fetchers(), network.holders(&stored)), (vec![0, 0, 1], vec![]));
        assert_eq!(network.count("erasure_conflicts"), 2);
    }
}
