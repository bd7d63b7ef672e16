//! The scheme `pool` on simulated networks.

use std::path::Path;

use poolcache_sim::{Preset, Results, Row, Scenario, simulate};

use crate::pools::{assert_answered_at_once, random_case, star};
use crate::{Files, mean, scenario};

fn with_both_schemes(mut scenario: Scenario) -> Results {
    scenario.runs = Some(1);
    scenario.cache.scheme = vec!["pool".into(), "poolcache".into()];
    simulate(scenario).unwrap()
}

#[track_caller]
fn assert_hit_ratios_within(rows: &[Row], gap: f64) {
    let [pool, poolcache] = rows else { panic!("two schemes were run") };
    let ratios = [pool, poolcache].map(|row| mean(row, "hit_ratio"));
    assert!(ratios[0] > 0.15 && (ratios[0] - ratios[1]).abs() <= gap, "{ratios:?}");
}

#[test]
fn four_members_behind_one_router_hit_as_often_as_under_poolcache() {
    let mut scenario = scenario("cache.capacity = 50\nworkload.requests = 5000");
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples");
    scenario.use_map(&examples.join("pool/four-members.graphml"));
    let results = with_both_schemes(scenario);
    assert_answered_at_once(&results.rows()[0], "four members");
    assert_hit_ratios_within(results.rows(), 0.005);
}

#[test]
fn on_the_papers_network_it_hits_nearly_as_often_as_poolcache() {
    let results = with_both_schemes(Preset::find("poolcache").unwrap().scenario().unwrap());
    assert_answered_at_once(&results.rows()[0], "the preset");
    assert_hit_ratios_within(results.rows(), 0.015);
}

#[test]
fn on_any_map_every_interest_is_answered_and_only_members_hold_copies() {
    let mut copies = 0.0;
    for case in (0..40).map(random_case) {
        let mut scenario = scenario(&case);
        scenario.cache.scheme = vec!["pool".into()];
        let results = simulate(scenario).unwrap();
        let row = &results.rows()[0];
        assert_answered_at_once(row, &case);
        assert_eq!(mean(row, "copies_outside_pools"), 0.0, "{case}");
        copies += mean(row, "copies");
    }
    assert!(copies > 300.0);
}

/// The owner is two links from the entry, and the producer three from the consumer.
#[test]
fn bundles_cross_other_routers_and_count_as_traffic() {
    let log = "0,c,/p/1\n1,c,/p/1\n";
    let results = Files::new().play(&star(0.001, 1e6), log, "cache.scheme = 'pool'");
    let row = &results.rows()[0];
    assert_answered_at_once(row, "the star");
    // Lookup, Miss and Store, and then Lookup and Hit.
    let (bundles, others) = (5.0 * 2.0, 2.0 * 3.0 + 2.0);
    assert_eq!(
        ["hits", "copies", "latency_ms", "packets", "signalling_ratio"].map(|key| mean(row, key)),
        [1.0, 1.0, (92.0 + 62.0) / 2.0, bundles + others, bundles / (bundles + others)]
    );
    assert!(mean(row, "signalling_bytes") > bundles * 70.0);
}
