//! Asking a name's owner: what hits, what is counted, and when the owner is not asked.

use poolcache_dataplane::Strategy;
use poolcache_wire::{Data, InterestBuilder};

use crate::network::{LINK_MS, Network, PRODUCER, Reply, Setup, UP, UPSTREAM_MS};
use crate::packets::{HOUR_MS, data, fresh, name, prefix};

const TIMEOUT_MS: u64 = 100;

/// Upstreams answer CanBePrefix with a name that ends in `suffix`.
fn with_longer_answers(setup: Setup, suffix: &'static str) -> Network {
    let mut network = Network::new(setup);
    network.upstream = Box::new(move |_, _, interest| {
        (Reply::Data(data(&format!("{}{suffix}", interest.name()), HOUR_MS)), UPSTREAM_MS)
    });
    network
}

#[test]
fn what_one_member_fetches_is_kept_by_its_owner_alone_and_answers_the_others() {
    for mut network in Setup::both().map(Network::new) {
        let uri = network.name_of(2, "/a");
        let fetched = network.fetch(0, &uri);
        let again = network.ask(1, &uri);
        network.finish();
        assert_eq!(network.reply(again), Reply::Data(fetched));
        assert_eq!(network.latency(again), 2 * LINK_MS);
        assert_eq!((network.fetchers(), network.holders(&uri)), (vec![0], vec![2]));
    }
}

#[test]
fn data_is_fresh_at_its_owner_for_as_long_as_it_would_be_at_a_lone_node() {
    for mut network in Setup::both().map(Network::new) {
        network.upstream =
            Box::new(|_, _, asked| (Reply::Data(data(&asked.name().to_string(), 1000)), 1));
        let uri = network.name_of(2, "/a");
        network.fetch(0, &uri);
        network.wait(990);
        network.fetch_with(1, &uri, fresh);
        network.wait(10);
        network.fetch(1, &uri);
        assert_eq!(network.fetchers(), [0]);
        network.fetch_with(1, &uri, fresh);
        assert_eq!(network.fetchers(), [0, 1]);
    }
}

#[test]
fn a_longer_answer_is_found_by_its_prefix_and_by_its_full_name() {
    for setup in Setup::both() {
        for suffix in ["/seq=7", "/v=1/seg=0", "/x/y/z"] {
            let mut network = with_longer_answers(setup, suffix);
            for number in 0..30 {
                let uri = format!("/a/{number}");
                let fetched = network.fetch_with(number % 3, &uri, prefix);
                for member in 0..3 {
                    assert_eq!(network.fetch_with(member, &uri, prefix), fetched);
                    assert_eq!(network.fetch(member, &format!("{uri}{suffix}")), fetched);
                }
                assert_eq!(network.forwarded.len(), number + 1, "{uri}{suffix}");
            }
        }
    }
}

#[test]
fn a_longer_name_does_not_answer_an_interest_without_can_be_prefix() {
    for setup in Setup::both() {
        let mut network = with_longer_answers(setup, "/v=1");
        let uri = network.name_of(2, "/a");
        network.fetch_with(0, &uri, prefix);
        let exact = network.ask(1, &uri);
        network.wait(5000);
        assert_eq!((network.reply(exact), network.fetchers()), (Reply::Silence, vec![0, 1]));
    }
}

#[test]
fn an_implicit_digest_hits_only_its_own_packet() {
    for mut network in Setup::both().map(Network::new) {
        let uri = network.name_of(2, "/a");
        let fetched = network.fetch(0, &uri);
        let digest = Data::parse(&fetched).unwrap().implicit_digest();
        let [right, wrong] = [digest, [0; 32]].map(|digest| {
            let hex = String::from_iter(digest.map(|byte| format!("{byte:02x}")));
            network.ask(1, &format!("{uri}/sha256digest={hex}"))
        });
        network.wait(5000);
        assert_eq!(network.reply(right), Reply::Data(fetched));
        assert_eq!((network.reply(wrong), network.fetchers()), (Reply::Silence, vec![0, 1]));
    }
}

#[test]
fn a_request_is_admitted_once_however_many_workers_and_members_it_consults() {
    for setup in Setup::both() {
        let mut network = with_longer_answers(Setup { packets: 20, ..setup }, "/seq=7");
        for number in 0..1000 {
            network.fetch_with(0, &format!("/a/{}", number * number % 101), prefix);
        }
        let counters = network.nodes[0].counters();
        assert_eq!([network.count("entered"), counters.interests, counters.requests()], [1000; 3]);
        assert_eq!(network.count("lookups"), network.count("redirects"));
        let hits = ["local_hits", "near_hits", "pool_hits"].map(|key| network.count(key));
        assert!(hits[0].min(hits[2]) > 50, "{hits:?}");
        assert_eq!(hits.iter().sum::<u64>() + network.forwarded.len() as u64, 1000);
    }
}

#[test]
fn interests_with_a_way_of_their_own_do_not_consult_the_pool() {
    for mut network in Setup::both().map(Network::new) {
        network.nodes[0].route("/app", &[PRODUCER]);
        network.nodes[0].fib.set_strategy(name("/sync").as_name(), Some(Strategy::Multicast));
        for prefix in ["/localhop", "/app", "/sync"] {
            network.fetch(0, &network.name_of(2, prefix));
        }
        let asked = name(&network.name_of(2, "/a"));
        network.send((0, 0), InterestBuilder::new(asked.as_name()), Some(UP));
        network.ask_with(0, &network.name_of(2, "/b"), |interest| interest.hop_limit(1));
        network.finish();
        assert_eq!((network.nodes[0].counters().control_packets, network.forwarded.len()), (0, 4));
    }
}

#[test]
fn a_silent_owner_is_waited_for_a_few_times_and_again_once_it_answers() {
    for mut network in Setup::both().map(Network::new) {
        let mut names = network.names_of(2, "/a");
        let mut latencies = |network: &mut Network| {
            [(); 20].map(|()| {
                let request = network.ask(0, &names.next().unwrap());
                network.wait(200);
                network.latency(request) - UPSTREAM_MS
            })
        };
        network.nodes[2].is_stopped = true;
        let waits = latencies(&mut network);
        assert_eq!((waits[0], waits[19]), (TIMEOUT_MS, 0));
        assert!(waits.iter().sum::<u64>() <= 6 * TIMEOUT_MS, "{waits:?}");
        network.nodes[2].is_stopped = false;
        assert_eq!(latencies(&mut network)[19], 2 * LINK_MS);
    }
}

#[test]
fn lookups_stop_waiting_for_an_owner_when_it_is_known_to_be_down() {
    for mut network in Setup::both().map(Network::new) {
        network.nodes[2].is_stopped = true;
        let request = network.ask(0, &network.name_of(2, "/a"));
        network.wait(10);
        network.tell(0);
        network.wait(1000);
        assert_eq!(network.latency(request), 10 + UPSTREAM_MS);
    }
}

#[test]
fn an_interest_that_expires_while_its_member_is_stalled_is_not_forwarded() {
    for mut network in Setup::both().map(Network::new) {
        network.ask(0, &network.name_of(2, "/a"));
        network.wait(0);
        network.nodes[0].is_stopped = true;
        network.wait(5000);
        network.nodes[0].is_stopped = false;
        (0..2).for_each(|_| network.wait(5000));
        assert_eq!((network.fetchers(), network.nodes[0].usage().pending), (vec![], 0));
    }
}

/// The usual latency at member 0, once it has settled, for Data that a far member 2 has.
fn latency_with_a_far_owner(setup: Setup, round_trip_ms: u64, upstream_ms: u64) -> u64 {
    let mut network = Network::new(Setup { scheme: "pool:near=0", packets: 1000, ..setup });
    let names = Vec::from_iter(network.names_of(2, "/a").take(70));
    names.iter().for_each(|uri| _ = network.fetch(2, uri));
    network.bundle_delays = Box::new(move |_, _, _| vec![round_trip_ms / 2]);
    network.upstream = Box::new(move |_, _, interest| {
        (Reply::Data(data(&interest.name().to_string(), HOUR_MS)), upstream_ms)
    });
    // A miss shows how far the upstream is.
    network.names_of(0, "/a").take(4).for_each(|uri| _ = network.fetch(0, &uri));
    let latencies = names.iter().map(|uri| {
        let request = network.ask(0, uri);
        network.wait(1000);
        network.latency(request)
    });
    let mut settled = Vec::from_iter(latencies).split_off(50);
    settled.sort_unstable();
    settled[settled.len() / 2]
}

#[test]
fn a_far_owner_is_asked_only_if_it_is_nearer_than_the_upstream() {
    for setup in Setup::both() {
        for round_trip in [TIMEOUT_MS / 2, 3 * TIMEOUT_MS] {
            assert_eq!(latency_with_a_far_owner(setup, round_trip, 5), 5);
            assert_eq!(latency_with_a_far_owner(setup, round_trip, 500), round_trip);
        }
    }
}

#[test]
fn the_answer_to_a_consumer_that_has_gone_is_not_given_to_the_next_one() {
    for mut network in Setup::both().map(Network::new) {
        network.bundle_delays = Box::new(|_, _, _| vec![10]);
        let names = Vec::from_iter(network.names_of(2, "/a").take(8));
        names[..4].iter().for_each(|uri| _ = network.fetch(2, uri));
        let gone = Vec::from_iter(names[..4].iter().map(|uri| network.ask(0, uri)));
        network.wait(5);
        network.nodes[0].engines().for_each(|engine| engine.forget_faces(|face| face.is_local()));
        let next = Vec::from_iter(names[4..].iter().map(|uri| network.ask(0, uri)));
        network.finish();
        assert!(gone.iter().all(|&request| network.reply(request) == Reply::Silence));
        for (request, uri) in next.into_iter().zip(&names[4..]) {
            assert_eq!(network.reply(request), Reply::Data(data(uri, HOUR_MS)));
            assert_eq!(network.latency(request), 2 * 10 + UPSTREAM_MS);
        }
    }
}
