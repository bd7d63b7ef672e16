//! The schemes that only decide which routers cache Data, and leave Interests on their path.

use poolcache_wire::{InterestBuilder, Packet};

use crate::network::{Network, name};

#[test]
fn mcd_moves_the_one_copy_down_with_each_hit_until_the_last_router() {
    let mut network = Network::new("mcd", &[], "abc bd", 9);
    for holder in ["a", "b", "c", "c"] {
        network.fetch('c', "/x");
        assert_eq!(network.holders("/x"), holder);
    }
    assert!(!network.fetch('d', "/x"), "the other branch finds nothing left");
}

#[test]
fn prob_keeps_its_share_of_what_passes_each_router() {
    let mut network = Network::new("prob", &[("p", 0.25)], "ab", 1000);
    (0..800).for_each(|number| network.fetch_times('b', &format!("/{number}"), 1));
    for engine in network.engines.values() {
        assert!((160..240).contains(&engine.contents().count()));
    }
}

#[test]
fn one_touch_admits_everything_and_evicts_at_random_despite_use() {
    let mut network = Network::new("one-touch", &[], "a", 3);
    let mut kept = 0;
    for number in 0..300 {
        kept += u32::from(network.fetch('a', "/favourite"));
        network.fetch('a', &format!("/{number}"));
        assert_eq!(network.holders(&format!("/{number}")), "a");
    }
    assert!((170..230).contains(&kept), "two times in three, not {kept} in 300");
}

#[test]
fn ocpcp_ends_with_the_most_popular_name_nearest_and_the_next_ones_behind_it() {
    let mut network = Network::new("ocpcp", &[], "abc", 1);
    for _ in 0..6 {
        for (uri, times) in [("/fourth", 1), ("/third", 2), ("/second", 4), ("/first", 8)] {
            network.fetch_times('c', uri, times);
        }
    }
    network.fetch('c', "/rare");
    assert_eq!(
        ["/first", "/second", "/third", "/rare"].map(|uri| network.holders(uri)),
        ["c", "b", "a", ""]
    );
}

#[test]
fn fgpc_takes_anything_while_there_is_room_and_then_only_at_the_threshold() {
    let mut network = Network::new("fgpc", &[("threshold", 3.0), ("window", 4.0)], "a", 2);
    for uri in ["/1", "/2", "/3", "/3"] {
        network.fetch('a', uri);
    }
    assert_eq!(["/1", "/2", "/3"].map(|uri| network.holders(uri)), ["a", "a", ""]);
    network.fetch('a', "/3");
    assert_eq!(["/1", "/2", "/3"].map(|uri| network.holders(uri)), ["", "a", "a"]);
    for uri in ["/4", "/4", "/2", "/2", "/2", "/4"] {
        network.fetch('a', uri);
    }
    assert_eq!(network.holders("/4"), "", "its first requests have left the window");
}

#[test]
fn d_fgpc_raises_its_threshold_with_popularity() {
    for (scheme, params, holder) in [("fgpc", &[][..], "a"), ("d-fgpc", &[("interval", 1.0)], "")] {
        let mut network = Network::new(scheme, params, "a", 1);
        network.fetch_times('a', "/hot", 20);
        network.fetch_times('a', "/warm", 19);
        assert_eq!(network.holders("/warm"), holder);
        network.fetch_times('a', "/warm", 2);
        assert_eq!(network.holders("/warm"), "a");
    }
}

#[test]
fn mpc_keeps_only_a_popular_name_and_suggests_it_to_the_neighbours_once() {
    let mut network = Network::new("mpc", &[("threshold", 3.0)], "abc bde", 9);
    network.fetch('b', "/x");
    network.fetch('c', "/x");
    assert_eq!(network.holders("/x"), "");
    network.fetch('b', "/x");
    assert_eq!(network.holders("/x"), "abcd");
    let suggestions = network.count("suggestions");
    assert!(network.fetch('b', "/x"));
    assert_eq!(network.count("suggestions"), suggestions, "the count was reset");
}

#[test]
fn wave_doubles_its_window_with_each_fetch_and_moves_it_down_hop_by_hop() {
    let mut network = Network::new("wave", &[], "abc", 9);
    let segments = || (0..7).map(|segment| format!("/film/seg={segment}"));
    for held in [[1, 0, 0], [3, 1, 0], [7, 3, 1], [7, 7, 3], [7, 7, 7]] {
        segments().for_each(|uri| network.fetch_times('c', &uri, 1));
        for (router, held) in "abc".chars().zip(held) {
            let holds = segments().map(|uri| network.holders(&uri).contains(router));
            assert!(holds.eq((0..7).map(|segment| segment < held)), "{router} should have {held}");
        }
    }
}

#[test]
fn tcs_caches_near_the_consumer_once_every_tag_reaches_the_threshold() {
    let mut network = Network::new("tcs", &[("tags", 64.0)], "ab", 9);
    for uri in ["/kitchen/heat", "/cellar/damp", "/kitchen/noise"] {
        network.fetch('b', uri);
    }
    assert_eq!(network.holders("/"), "");
    network.fetch('b', "/cellar/heat");
    assert_eq!(network.holders("/cellar/heat"), "b", "a new name, but its tags are known");
    (0..64).for_each(|number| network.fetch_times('b', &format!("/{number}"), 1));
    network.fetch('b', "/kitchen/damp");
    assert_eq!(network.holders("/kitchen"), "", "the tags have left the list");
}

#[test]
fn client_cache_serves_a_copy_only_while_the_producer_has_no_newer_version() {
    let mut network = Network::new("client-cache", &[], "abc", 9);
    network.fetch('c', "/heat");
    assert_eq!(network.holders("/"), "c");
    network.fetch('c', "/heat");
    assert_eq!((network.count("valid_hits"), network.count("outdated_copies")), (1, 0));
    assert_eq!(network.data_links, ["ab", "bc"], "only the fingerprint travels");
    network.version = 1;
    network.fetch_times('c', "/heat", 2);
    assert_eq!((network.count("valid_hits"), network.count("outdated_copies")), (2, 1));
}

#[test]
fn client_cache_notices_a_newer_name_under_a_prefix() {
    let mut network = Network::new("client-cache", &[], "ab", 9);
    for version in [1, 1, 2] {
        network.version = version;
        network
            .send_interest('b', InterestBuilder::new(name("/heat").as_name()).can_be_prefix(true));
        network.wait(50);
        let (_, frame) = network.delivered.pop().unwrap();
        assert_eq!(
            Packet::parse(&frame).unwrap().1.base_name().to_string(),
            format!("/heat/v={version}")
        );
    }
    assert_eq!((network.count("valid_hits"), network.count("outdated_copies")), (1, 1));
}

#[test]
fn uncoordinated_sleep_answers_in_some_periods_and_sleeps_through_the_others() {
    let params = [("coordinated", 0.0), ("period", 1.0), ("p", 1.0)];
    let mut network = Network::new("sleep", &params, "a", 9);
    let mut awake = 0;
    for _ in 0..200 {
        let [_, second, third] = [(); 3].map(|()| network.fetch('a', "/x"));
        assert_eq!(second, third);
        awake += u32::from(second);
        network.wait(820);
    }
    assert!((75..125).contains(&awake), "half the time, not {awake} in 200");
}
