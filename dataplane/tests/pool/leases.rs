//! One fetch for the whole pool, and what happens when that fetch fails.

use poolcache_wire::{InterestBuilder, NackReason};

use crate::network::{LINK_MS, Network, Reply, Setup, UP, UPSTREAM_MS, face_to};
use crate::packets::{HOUR_MS, data, name};

const LOOKUP_MS: u64 = 2 * LINK_MS;
const LEASE_MS: u64 = 250;

/// The upstream of member 0 replies like this, and the others' answer.
fn with_first_upstream(setup: Setup, reply: Reply) -> Network {
    let mut network = Network::new(setup);
    let mut usual = std::mem::replace(&mut network.upstream, Box::new(|_, _, _| unreachable!()));
    network.upstream = Box::new(move |by, face, interest| match by {
        0 => (reply.clone(), UPSTREAM_MS),
        _ => usual(by, face, interest),
    });
    network
}

/// With each member as the owner: the one that fetches, one that waits, and a third.
fn every_owner() -> impl Iterator<Item = (Setup, usize)> {
    Setup::both().into_iter().flat_map(|setup| (0..3).map(move |owner| (setup, owner)))
}

#[test]
fn three_members_that_ask_at_once_cause_one_fetch() {
    for setup in Setup::both() {
        // With four, the owner may be none of those that ask.
        let mut network = Network::new(Setup { members: 4, ..setup });
        for owner in 0..4 {
            let uri = network.name_of(owner, "/a");
            let requests = [0, 1, 2].map(|member| network.ask(member, &uri));
            network.finish();
            for request in requests {
                assert_eq!(network.reply(request), Reply::Data(data(&uri, HOUR_MS)));
                assert!(network.latency(request) <= UPSTREAM_MS + 2 * LOOKUP_MS);
            }
            assert_eq!((network.forwarded.len(), network.holders(&uri)), (owner + 1, vec![owner]));
        }
        assert_eq!(network.count("pool_aggregated"), 2 * 4);
    }
}

#[test]
fn a_nack_ends_a_lease_and_reaches_only_the_member_that_fetched() {
    for (setup, owner) in every_owner() {
        let mut network = with_first_upstream(setup, Reply::Nack(NackReason::Congestion));
        let uri = network.name_of(owner, "/a");
        let first = network.ask(0, &uri);
        network.wait(5);
        let second = network.ask(1, &uri);
        network.wait(10);
        assert_eq!(network.fetchers(), [0]);
        network.finish();
        assert_eq!(network.reply(first), Reply::Nack(NackReason::Congestion));
        assert_eq!(network.reply(second), Reply::Data(data(&uri, HOUR_MS)));
        assert!(network.latency(second) <= 2 * UPSTREAM_MS);
        assert_eq!(network.fetchers(), [0, 1]);
    }
}

#[test]
fn a_member_without_a_route_takes_no_lease() {
    for (setup, owner) in every_owner() {
        let mut network = Network::new(setup);
        network.nodes[0].route("/", &[]);
        let uri = network.name_of(owner, "/a");
        let [first, second] = [0, 1].map(|member| network.ask(member, &uri));
        network.finish();
        assert_eq!(network.reply(first), Reply::Nack(NackReason::NoRoute));
        assert!(network.latency(second) <= UPSTREAM_MS + LOOKUP_MS);
    }
}

#[test]
fn a_lease_expires_so_a_silent_upstream_delays_the_others_once() {
    for (setup, owner) in every_owner() {
        let mut network = with_first_upstream(setup, Reply::Silence);
        let uri = network.name_of(owner, "/a");
        let first = network.ask(0, &uri);
        network.wait(5);
        let second = network.ask(1, &uri);
        network.wait(1000);
        let waited = network.latency(second) - UPSTREAM_MS;
        assert!((LEASE_MS - 10..=LEASE_MS).contains(&waited), "{waited}");
        assert_eq!(network.reply(first), Reply::Silence);
        network.fetch(2, &uri);
        assert_eq!(network.fetchers(), [0, 1]);
    }
}

#[test]
fn an_interest_waits_for_at_most_a_quarter_of_its_lifetime() {
    for (setup, owner) in every_owner() {
        let mut network = with_first_upstream(setup, Reply::Silence);
        let uri = network.name_of(owner, "/a");
        network.ask(0, &uri);
        let asked = name(&uri);
        let hasty =
            network.send((1, 5), InterestBuilder::new(asked.as_name()).lifetime_ms(80), None);
        network.wait(1000);
        assert_eq!(network.latency(hasty), 80 / 4 + UPSTREAM_MS);
    }
}

#[test]
fn an_interest_that_passes_through_another_member_does_not_wait_for_its_own_lease() {
    for (setup, owner) in every_owner() {
        let mut network = Network::new(setup);
        network.nodes[0].route("/", &[face_to(1)]);
        let uri = network.name_of(owner, "/a");
        let first = network.ask(0, &uri);
        network.wait(1);
        let second = network.ask(1, &uri);
        network.wait(1000);
        assert!(network.latency(first).max(network.latency(second)) <= UPSTREAM_MS + 3 * LOOKUP_MS);
        assert_eq!(network.forwarded.iter().filter(|sent| sent.face == UP).count(), 1);
        assert!(network.holders(&uri).contains(&owner));
    }
}
