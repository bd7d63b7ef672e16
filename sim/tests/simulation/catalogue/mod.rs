//! What holds for every scheme, and what each is given that the scenario lacks.

mod heap;
mod needs;

use poolcache_dataplane::scheme::SchemeKind;
use poolcache_sim::{Experiment, Options, PRESETS, Preset, Scenario, simulate};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{mean, scenario};

fn with_every_scheme(mut scenario: Scenario) -> Scenario {
    scenario.cache.scheme = SchemeKind::all().map(|kind| kind.name.to_owned()).collect();
    scenario
}

#[test]
fn on_random_lossy_maps_every_request_gets_its_bytes_and_nothing_loops() {
    for seed in 0..6 {
        let mut lots = Xoshiro256PlusPlus::seed_from_u64(seed);
        let (routers, slots) = (lots.random_range(4..=16), lots.random_range(1..=12));
        let (loss, segments) = (lots.random_range(0.005..0.04), lots.random_range(1..=3));
        let domain = ["all", "pools"][seed as usize % 2];
        let text = format!(
            "runs = 1\nseed = {seed}\nlinks.loss = {loss}\ncache.capacity = {slots}\n\
             needs = {{ domain = '{domain}', segments = 1 }}\n\
             topology = {{ consumers = 4, producers = 2, geometric.routers = {routers} }}\n\
             workload = {{ names = 30, rate = 4, requests = 250, retries = 40, segments = {segments} }}"
        );
        let results = simulate(with_every_scheme(scenario(&text))).unwrap();
        let links = results.topology().used_links as f64;
        for row in results.rows() {
            let what = format!("{} on {text}", row.combination.scheme);
            assert_eq!(mean(row, "requests"), f64::from(250 * segments), "{what}");
            assert_eq!(mean(row, "loss_ratio") + mean(row, "wrong_answers"), 0.0, "{what}");
            assert!(mean(row, "link_drops") > 0.0, "{what}");
            assert!(mean(row, "copies") <= f64::from(routers * slots), "{what}");
            // A packet that looped would go round for the rest of the run, thousands of times.
            let tries = mean(row, "requests") + mean(row, "retransmissions");
            assert!(mean(row, "packets") < 2.0 * links * tries, "{what}");
        }
    }
}

/// The most heap that a lossy run takes, in which nearly every request has a new name.
fn peak_bytes(kind: SchemeKind, requests: u64) -> usize {
    let mut scenario = scenario(
        "runs = 1\nlinks.loss = 0.01\ncache.capacity = 8\nneeds = { versions = false, segments = 1 }\n\
         topology.line.routers = 3\nworkload = { names = 100_000_000, rate = 10 }",
    );
    let bounds = kind.params.iter().filter(|param| param.default >= 4096.0);
    let bounds: String = bounds.map(|param| format!(":{}=64", param.name)).collect();
    scenario.cache.scheme = vec![format!("{kind}{bounds}")];
    scenario.workload.requests = Some(requests);
    let options = Options { threads: Some(1.try_into().unwrap()), ..Options::default() };
    let experiment = Experiment::new(scenario, options).unwrap();
    heap::peak_during(|| drop(experiment.run(|| {}).unwrap()))
}

#[test]
fn memory_does_not_grow_with_the_names_that_pass() {
    const FEW: u64 = 2000;
    const MANY: u64 = 10_000;
    // No parameter shrinks their tables, and a run that fills them is too long for this test.
    const LARGE_TABLES: [&str; 3] = ["ccc", "lcc", "iotcache"];
    let kinds = SchemeKind::all().filter(|kind| !LARGE_TABLES.contains(&kind.name));
    let peaks = kinds.map(|kind| (kind, peak_bytes(kind, FEW), peak_bytes(kind, MANY)));
    // Less than one 8-byte hash for each further name, at one router.
    let growing: Vec<_> =
        peaks.filter(|&(_, few, many)| many >= few + 8 * (MANY - FEW) as usize).collect();
    assert!(growing.is_empty(), "{growing:?}");
}

#[test]
fn every_scheme_runs_on_every_preset_without_sensors() {
    for preset in PRESETS {
        let mut scenario = with_every_scheme(preset.scenario().unwrap());
        if scenario.sensors.is_some() {
            continue;
        }
        scenario.runs = Some(1);
        scenario.workload.alpha.truncate(1);
        scenario.cache.capacity.truncate(1);
        (scenario.workload.warmup, scenario.workload.duration) = (0.0, None);
        scenario.workload.requests = Some(60);
        for row in simulate(scenario).unwrap().rows() {
            let what = format!("{} on {}", row.combination.scheme, preset.name);
            assert_eq!(mean(row, "loss_ratio") + mean(row, "wrong_answers"), 0.0, "{what}");
            assert!(["hit_ratio", "stretch", "evictions"].iter().all(|key| row.get(key).is_some()));
        }
    }
}

#[test]
fn the_survey_preset_has_abilene_and_every_scheme() {
    let mut survey = Preset::find("survey").unwrap().scenario().unwrap();
    assert_eq!(survey, with_every_scheme(survey.clone()));
    assert_eq!((survey.workload.names, survey.cache.capacity.len()), (100_000_000, 10));
    survey.cache.scheme.truncate(1);
    survey.workload.requests = Some(1);
    let results = simulate(survey).unwrap();
    assert_eq!((results.topology().nodes, results.topology().links), (11, 14));
}
