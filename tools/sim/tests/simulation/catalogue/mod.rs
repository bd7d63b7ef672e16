//! What holds for every scheme, and what each is given that the scenario lacks.

mod memory;
mod needs;

use poolcache_dataplane::scheme::SchemeKind;
use poolcache_sim::{PRESETS, Preset, Scenario, simulate};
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
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let (routers, slots) = (rng.random_range(4..=16), rng.random_range(1..=12));
        let (loss, segments) = (rng.random_range(0.005..0.04), rng.random_range(1..=3));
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
