//! Leases, held lookups and waits are bounded, and beyond a bound a lookup simply misses.

use crate::network::{Network, Setup, UPSTREAM_MS};
use crate::packets::lookup;

const MAX_LEASES: u32 = 65_536;
const MAX_HELD: u64 = 16_384;
const MAX_WAITS: usize = 65_535;

/// Member 2, whose answers reach nobody.
fn lone_owner() -> Network {
    let mut network = Network::new(Setup::both()[0]);
    network.bundle_delays = Box::new(|_, _, _| Vec::new());
    network
}

/// Sends member 2 lookups, and says how many it holds for another member's fetch.
fn held(network: &mut Network, from: usize, numbers: impl Iterator<Item = u32>) -> u64 {
    let lookups = numbers.flat_map(|number| lookup(&format!("/a/{number}"), from as u32));
    let bundles = network.seal(from, 2, &Vec::from_iter(lookups));
    network.inject(from, 2, bundles);
    network.nodes[2].counters().aggregated
}

#[test]
fn an_owner_grants_only_so_many_leases() {
    let mut network = lone_owner();
    assert_eq!(held(&mut network, 0, 0..MAX_LEASES + 100), 0);
    assert_eq!(held(&mut network, 1, MAX_LEASES - 100..MAX_LEASES + 100), 100);
    assert_eq!(network.nodes[2].counters().misses, u64::from(MAX_LEASES) + 200);
}

#[test]
fn an_owner_holds_only_so_many_lookups() {
    let mut network = lone_owner();
    held(&mut network, 0, 0..1);
    assert_eq!(held(&mut network, 1, (0..MAX_HELD + 100).map(|_| 0)), MAX_HELD);
    assert_eq!(network.nodes[2].counters().misses, 1 + 100);
}

#[test]
fn only_so_many_interests_wait_and_the_rest_are_forwarded_at_once() {
    let mut network = lone_owner();
    let names = network.names_of(2, "/a").take(MAX_WAITS + 100);
    let requests = Vec::from_iter(names.map(|uri| network.ask(0, &uri)));
    network.wait(1000);
    let waited = requests.iter().filter(|&&request| network.latency(request) > UPSTREAM_MS);
    assert_eq!((waited.count(), network.nodes[0].usage().pending), (MAX_WAITS, 0));
}
