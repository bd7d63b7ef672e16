//! The schemes that send Interests along trails to a cached copy.

use poolcache_wire::InterestBuilder;

use crate::network::{Network, name};

/// A network in which `d` has fetched `/x`, and only `d` still caches it.
fn trail(params: &[(&str, f64)]) -> Network {
    let mut network = Network::new("breadcrumbs", params, "abcd be", 9);
    network.fetch('d', "/x");
    "abc".chars().for_each(|router| network.erase(router, "/x"));
    network
}

#[test]
fn breadcrumbs_lead_an_interest_downstream_to_the_last_copy() {
    let mut network = trail(&[]);
    assert!(network.fetch('e', "/x"));
    assert_eq!(network.data_links, ["dc", "cb", "be"]);
}

#[test]
fn an_old_trail_is_not_followed() {
    let mut network = trail(&[("timeout", 5.0)]);
    network.wait(5000);
    assert!(!network.fetch('e', "/x"));
    assert_eq!(network.count("searches"), 0);
}

#[test]
fn a_trail_to_nothing_leads_back_and_on_to_the_producer() {
    let mut network = trail(&[]);
    network.erase('d', "/x");
    assert!(!network.fetch('e', "/x"));
    assert_eq!(network.count("failed_searches"), 1);
    network.fetch('c', "/x");
    assert_eq!(network.count("searches"), 1, "the Nack erased the trail");
}

#[test]
fn an_interest_that_meets_a_search_head_on_is_answered_and_so_is_the_search() {
    let mut network = trail(&[]);
    network.erase('d', "/x");
    for router in ['e', 'd'] {
        network.send_interest(router, InterestBuilder::new(name("/x").as_name()));
    }
    network.wait(50);
    let lengths: Vec<_> = network.delivered.iter().map(|(_, frame)| frame.len() > 200).collect();
    assert_eq!(lengths, [true, true]);
}

#[test]
fn cls_pulls_the_copy_down_on_a_hit_and_pushes_it_up_on_eviction() {
    let mut network = Network::new("cls", &[], "abc", 1);
    for holder in ["a", "b", "c"] {
        network.fetch('c', "/x");
        assert_eq!(network.holders("/x"), holder);
    }
    network.fetch_times('c', "/y", 3);
    assert_eq!(["/x", "/y"].map(|uri| network.holders(uri)), ["b", "c"]);
    network.fetch_times('c', "/z", 2);
    assert_eq!(["/x", "/z"].map(|uri| network.holders(uri)), ["a", "b"]);
    assert_eq!(network.produced, 3);
}

#[test]
fn cls_follows_its_trail_only_far_from_the_producer() {
    for (hops, is_found, holders) in [(2.0, true, "cd"), (3.0, false, "ac")] {
        let mut network = Network::new("cls", &[("hops", hops)], "abc bd", 9);
        network.fetch_times('c', "/x", 3);
        assert_eq!(network.fetch('d', "/x"), is_found);
        assert_eq!(network.holders("/x"), holders);
    }
}

#[test]
fn catt_steers_to_the_nearest_advertised_copy_within_its_radius() {
    let mut network = Network::new("catt", &[], "abc bde efg", 9);
    network.fetch('e', "/x");
    assert_eq!(network.holders("/x"), "e");
    assert!(!network.fetch('a', "/x"), "three hops away, which is outside the radius");
    network.erase('a', "/x");
    network.fetch('e', "/y");
    assert!(network.fetch('c', "/y"));
    assert_eq!(network.data_links, ["ed", "db", "bc"]);
    assert_eq!(network.holders("/y"), "e");
}

#[test]
fn catt_prefers_the_higher_potential() {
    let mut network = Network::new("catt", &[], "ab bcd be", 9);
    network.fetch('d', "/x");
    network.send_interest('e', InterestBuilder::new(name("/x").as_name()).hop_limit(9));
    network.wait(50);
    network.delivered.clear();
    assert_eq!(
        network.holders("/x"),
        "de",
        "with few hops to spare it went straight to the producer"
    );
    assert!(network.fetch('b', "/x"));
    assert_eq!(network.data_links, ["eb"]);
}

#[test]
fn catt_withdraws_an_evicted_copy_and_survives_a_lost_withdrawal() {
    for (copies, searches) in [(1, 0), (0, 1)] {
        let mut network = Network::new("catt", &[], "abc bd", 1);
        network.fetch('c', "/x");
        network.send_interest('c', InterestBuilder::new(name("/y").as_name()));
        network.wait(4);
        network.copies = Box::new(move || copies);
        network.wait(50);
        (network.copies, network.delivered) = (Box::new(|| 1), Vec::new());
        assert!(!network.fetch('d', "/x"));
        assert_eq!(network.count("failed_searches"), searches);
    }
}
