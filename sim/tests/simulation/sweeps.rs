//! However a sweep is split up, it gives the same bytes.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use poolcache_sim::{Experiment, Measurements, Options, PRESETS, Results, Scenario};

use crate::{Files, mean, run, scenario};

const SWEEP: &str = "runs = 3\n[topology.geometric]\nrouters = 20\n[links]\nloss = 0.01\n\
                     [workload]\nrequests = 400\nrate = 20\nnames = 200\n\
                     [cache]\nscheme = ['poolcache', 'probcache']\npolicy = ['random', 's3fifo']\ncapacity = [4, '2KiB']";

fn measure(scenario: Scenario, threads: usize, shard: Option<&str>) -> Measurements {
    let (threads, shard) = (NonZeroUsize::new(threads), shard.map(|text| text.parse().unwrap()));
    let options = Options { threads, shard, detail: true, memory: None };
    Experiment::new(scenario, options).unwrap().run(|| {}).unwrap()
}

fn written(measurements: Measurements) -> BTreeMap<String, String> {
    let folder = tempfile::tempdir().unwrap();
    Results::new(measurements).unwrap().write(folder.path()).unwrap();
    let files = folder.path().read_dir().unwrap().map(Result::unwrap);
    files
        .map(|f| (f.file_name().into_string().unwrap(), std::fs::read_to_string(f.path()).unwrap()))
        .collect()
}

fn shard(files: &Files, text: &str, part: &str) -> PathBuf {
    let json = serde_json::to_string(&measure(scenario(text), 1, Some(part))).unwrap();
    files.add(&part.replace('/', "-"), &json)
}

#[test]
fn the_same_seed_gives_the_same_bytes_on_any_number_of_threads() {
    let one = written(measure(scenario(SWEEP), 1, None));
    assert!(
        ["report.html", "results.csv", "nodes.csv", "hit_ratio.svg"]
            .iter()
            .all(|f| one.contains_key(*f))
    );
    assert!(one == written(measure(scenario(SWEEP), 5, None)));
    let other = written(measure(scenario(&format!("seed = 2\n{SWEEP}")), 1, None));
    assert_ne!(one["results.csv"], other["results.csv"]);
}

#[test]
fn merged_shards_equal_one_machine() {
    let files = Files::new();
    let shards = ["2/5", "0/5", "4/5", "1/5", "3/5"].map(|part| shard(&files, SWEEP, part));
    assert!(
        written(Measurements::merge(&shards).unwrap())
            == written(measure(scenario(SWEEP), 2, None))
    );

    let incomplete = Results::new(Measurements::merge(&shards[..4]).unwrap()).unwrap_err();
    assert!(incomplete.to_string().starts_with("shard 3/5 is missing"), "{incomplete}");
    let foreign = shard(&files, &format!("seed = 2\n{SWEEP}"), "1/9");
    assert!(
        Measurements::merge(&[shards[0].clone(), foreign])
            .unwrap_err()
            .to_string()
            .contains("differs")
    );
}

#[test]
fn every_scheme_meets_the_same_requests() {
    let results = run("[topology.tree]\n[workload]\nduration = 20");
    assert!(
        results.rows().iter().all(|row| row.get("requests") == results.rows()[0].get("requests"))
    );
    assert!((280.0..360.0).contains(&mean(&results.rows()[0], "requests")));
}

#[test]
fn presets_are_scenario_files_that_survive_printing() {
    for preset in PRESETS {
        let scenario = preset.scenario().unwrap();
        assert_eq!(Scenario::parse(&scenario.to_toml().unwrap()).unwrap(), scenario);
        Experiment::new(scenario, Options::default()).unwrap();
    }
}

#[test]
fn names_from_a_map_stay_plain_text_in_every_file() {
    let files = Files::new();
    let mut scenario = scenario("title = '<script>'\nruns = 1\nworkload.requests = 10");
    scenario.use_map(&files.add("map.txt", "=cmd() <script>\u{1b}[2J 1\n"));
    let measurements = measure(scenario, 1, None);
    assert!(!Results::new(measurements.clone()).unwrap().to_string().contains('\u{1b}'));
    let files = written(measurements);
    assert!(files.values().all(|text| !text.contains('\u{1b}')));
    assert!(
        !files["report.html"].contains("<script") && !files["topology.svg"].contains("<script")
    );
    assert!(files["nodes.csv"].contains(",'=cmd(),"));
}
