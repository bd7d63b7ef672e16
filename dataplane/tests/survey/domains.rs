//! The schemes in which the routers of a domain work together.

use poolcache_dataplane::scheme::{Neighbour, Role};
use poolcache_wire::InterestBuilder;

use crate::network::{CONSUMER, Network, name};

/// `d` is off the path from `c` to the producer.
const FORK: &str = "abc bd";

#[test]
fn symmetric_hash_routing_brings_data_by_way_of_its_one_cache() {
    let mut network = Network::new("hash-symmetric", &[], FORK, 9);
    let uri = network.name_owned_by('d');
    network.fetch('c', &uri);
    assert_eq!(network.data_links, ["ab", "bd", "db", "bc"]);
    assert!("abcd".chars().all(|router| network.fetch(router, &uri)));
    assert_eq!(network.holders("/"), "d");
}

#[test]
fn asymmetric_hash_routing_caches_only_where_the_shortest_path_passes_the_cache() {
    for (owner, holders) in [('d', ""), ('b', "b"), ('c', "c")] {
        let mut network = Network::new("hash-asymmetric", &[], FORK, 9);
        let uri = network.name_owned_by(owner);
        network.fetch('c', &uri);
        assert_eq!(network.data_links, ["ab", "bc"]);
        assert_eq!(network.holders("/"), holders);
        network.fetch(owner, &uri);
        assert!(network.fetch('c', &uri));
    }
}

#[test]
fn multicast_hash_routing_takes_the_shortest_path_and_forks_one_copy_to_the_cache() {
    let mut network = Network::new("hash-multicast", &[], "abc ad", 9);
    let uri = network.name_owned_by('d');
    network.fetch('c', &uri);
    assert_eq!(network.data_links, ["ab", "bc"]);
    assert_eq!(network.holders("/"), "d");
    let control: Vec<_> =
        network.engines.values().map(|engine| engine.counters().control_packets).collect();
    assert_eq!(control, [1, 0, 0, 0]);
    assert!(network.fetch('c', &uri));
}

#[test]
fn cic_spreads_segments_modulo_k_and_serves_them_all_from_the_three_routers() {
    let mut network = Network::new("cic", &[], "abc", 7);
    let segments = || (0..21).map(|segment| format!("/film/seg={segment}"));
    for (uri, holder) in segments().zip(["a", "b", "c"].into_iter().cycle()) {
        network.fetch('c', &uri);
        assert_eq!(network.holders(&uri), holder);
    }
    assert!(segments().all(|uri| network.fetch('c', &uri) && network.fetch('a', &uri)));
}

#[test]
fn fmc_fills_the_mobile_cache_with_what_the_fixed_network_asked_for() {
    let mut network = Network::with("fmc", &[], "ag gbf gcm", 9, |node| {
        node.controller = Some("g".into());
        if node.name == "m" {
            node.neighbours.push(Neighbour::new(CONSUMER, "phone", Role::Consumer));
        }
    });
    network.fetch('f', "/x");
    assert_eq!(network.holders("/x"), "fgm");
    assert!(network.fetch('m', "/x") && network.data_links.is_empty());
}

#[test]
fn fmc_supplies_a_name_once_when_it_reaches_the_threshold() {
    let mut network = Network::new("fmc", &[("threshold", 2.0)], "ab ac ad", 9);
    network.fetch('d', "/joining");
    network.fetch('b', "/x");
    assert_eq!(network.holders("/x"), "ab");
    network.fetch('c', "/x");
    assert_eq!(network.holders("/x"), "abcd");
    let supplied = network.count("supplied");
    network.fetch_times('a', "/x", 4);
    assert_eq!(network.count("supplied"), supplied);
}

#[test]
fn under_coordinated_sleep_only_the_deputy_caches_and_the_next_takes_its_packets_over() {
    let mut network = Network::new("sleep", &[], FORK, 9);
    network.fetch('c', "/x");
    for deputy in ["a", "b", "c", "d", "a"] {
        assert_eq!(network.holders("/x"), deputy);
        assert!(network.fetch('c', "/x"));
        network.wait(10_000);
    }
}

#[test]
fn several_deputies_share_out_the_names() {
    let mut network = Network::new("sleep", &[("deputies", 2.0)], FORK, 20);
    let uris = || (0..20).map(|number| format!("/{number}"));
    uris().for_each(|uri| network.fetch_times('c', &uri, 1));
    assert_eq!(network.holders("/"), "ab");
    network.wait(10_000);
    assert_eq!(network.holders("/"), "cd");
    assert!(uris().all(|uri| network.fetch('b', &uri)));
}

#[test]
fn a_retransmission_bypasses_a_silent_owner_and_the_next_request_tries_it_again() {
    for scheme in ["hash-symmetric", "hash-asymmetric", "hash-multicast", "cic", "fmc", "sleep"] {
        // Both while the first Interest is pending, and after it has run out.
        for lifetime_ms in [4000, 500] {
            let mut network = Network::with(scheme, &[], "bc ba bd", 9, |node| {
                node.controller = Some("a".into());
            });
            let uri =
                if scheme == "cic" { "/film/seg=0".into() } else { network.name_owned_by('a') };
            network.silent = Some('a');
            network.send_interest(
                'c',
                InterestBuilder::new(name(&uri).as_name()).lifetime_ms(lifetime_ms),
            );
            network.wait(600);
            assert!(network.delivered.is_empty(), "{scheme}");
            assert!(!network.fetch('c', &uri), "{scheme}");

            network.silent = None;
            network.engine('c').erase(name(&uri).as_name(), 1);
            network.fetch('a', &uri);
            assert!(network.fetch('c', &uri), "{scheme}");
        }
    }
}

/// The survey's example: the requests of `e` and `f` meet at `c`, and the controller is aside.
fn coded() -> Network {
    let mut network =
        Network::with("nccm", &[], "ac cde cf cz", 9, |node| node.controller = Some("z".into()));
    for _ in 0..2 {
        assert!(!network.fetch('e', "/x") && !network.fetch('f', "/x"));
    }
    network.fetch('e', "/once");
    assert_eq!(network.holders("/"), "");
    for _ in 0..3 {
        network.wait(2100);
        network.fetch('e', "/x");
        network.fetch('f', "/x");
    }
    network
}

#[test]
fn nccm_places_coded_blocks_where_requests_meet_and_decodes_the_original_bytes() {
    let mut network = coded();
    assert_eq!(network.holders("/x"), "ac");
    assert_eq!(network.holders("/once"), "");
    let (whole, decoded) =
        (network.data(name("/x").as_name()).len(), network.count("decoded_hits"));
    assert!(
        network.engine('c').contents().all(|block| block.data().content().len() < whole * 2 / 3)
    );
    assert!(network.fetch('e', "/x") && network.fetch('f', "/x"));
    assert_eq!(network.count("decoded_hits"), decoded + 2);
}

#[test]
fn nccm_asks_the_producer_when_a_block_is_gone_and_so_restores_it() {
    let mut network = coded();
    network.erase('a', "/x");
    assert!(!network.fetch('e', "/x"));
    assert!(network.fetch('e', "/x"));
}

#[test]
fn nccm_asks_the_producer_when_blocks_are_lost() {
    let mut network = coded();
    network.copies = Box::new(|| 0);
    network.send_interest('e', InterestBuilder::new(name("/x").as_name()));
    network.copies = Box::new(|| 1);
    network.wait(900);
    assert!(network.delivered.is_empty());
    network.wait(200);
    assert!(network.delivered[0].1.ends_with(&network.data(name("/x").as_name())));
}
