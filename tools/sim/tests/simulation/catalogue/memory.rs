//! No scheme's tables grow with the names that pass.

use poolcache_dataplane::scheme::{Answer, Context, Delivery, Scheme, SchemeKind};
use poolcache_sim::{Experiment, Options};

use crate::scenario;

/// Keeps the least that a scheme could of every name: a hash.
struct KeepsEveryHash(Vec<u64>);

impl Scheme for KeepsEveryHash {
    fn on_data(&mut self, _: &mut Context<'_>, answer: &Answer<'_>, _: &mut Delivery) {
        self.0.push(answer.key.hash.0);
    }
}

/// The most heap that a lossy run on a random map takes, in which nearly every request has a new name.
/// Requests are so slow that even a short run outlasts the timers of the first copies.
fn peak_bytes(scheme: &str, requests: u64) -> usize {
    let mut scenario = scenario(
        "runs = 1\nlinks.loss = 0.01\ncache.capacity = 8\nneeds = { versions = false, segments = 1 }\n\
         topology = { consumers = 3, producers = 1, geometric.routers = 5 }\n\
         pool = [{ members = ['r0', 'r1', 'r2', 'r3', 'r4'] }]\n\
         workload = { names = 100_000_000, rate = 1 }",
    );
    scenario
        .own_schemes
        .push(SchemeKind::new("every-hash", "", |_, _| Box::new(KeepsEveryHash(Vec::new()))));
    scenario.cache.scheme = vec![scheme.to_owned()];
    scenario.workload.requests = Some(requests);
    let options = Options { threads: Some(1.try_into().unwrap()), ..Options::default() };
    let experiment = Experiment::new(scenario, options).unwrap();
    poolcache_heap::peak_during(|| drop(experiment.run(|| {}).unwrap()))
}

/// Whether a longer run takes as much as one 8-byte hash for each further name.
fn grows(scheme: &str) -> bool {
    const FEW: u64 = 2000;
    const MANY: u64 = 10_000;
    peak_bytes(scheme, MANY) >= peak_bytes(scheme, FEW) + 8 * (MANY - FEW) as usize
}

/// The scheme with tables that even the shorter run fills.
fn with_small_tables(kind: SchemeKind) -> String {
    let limits = kind.params.iter().filter(|param| param.default >= 4096.0);
    limits.fold(kind.name.to_owned(), |text, param| format!("{text}:{}=64", param.name))
}

#[test]
fn memory_does_not_grow_with_the_names_that_pass() {
    let growing: Vec<_> = SchemeKind::all().map(with_small_tables).filter(|s| grows(s)).collect();
    assert!(growing.is_empty(), "{growing:?}");
}

#[test]
fn a_table_that_is_not_yet_full_is_seen_to_grow() {
    for scheme in ["every-hash", "ccc", "ccc:copies=64", "ccc:updates=64", "lcc", "iotcache"] {
        assert!(grows(scheme), "{scheme}");
    }
}
