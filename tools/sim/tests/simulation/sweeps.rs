//! However a sweep is split up, it gives the same bytes.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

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
fn shards_of_different_sensor_logs_are_not_merged() {
    let files = Files::new();
    let shards = [("1/2", 5), ("2/2", 6)].map(|(part, change)| {
        let log = files.add("log.csv", &format!("time,door\n0,0\n{change},1\n"));
        shard(
            &files,
            &format!("sensors.log = {log:?}\ntopology.line = {{}}\nworkload.requests = 5"),
            part,
        )
    });
    assert!(Measurements::merge(&shards).unwrap_err().to_string().contains("differs"));
}

#[test]
fn a_stopped_sweep_reports_the_runs_that_ended_as_the_whole_sweep_has_them() {
    let options = Options { threads: NonZeroUsize::new(1), detail: true, ..Options::default() };
    let (stop, ended) = (AtomicBool::new(false), AtomicUsize::new(0));
    let progress = || stop.store(ended.fetch_add(1, Relaxed) >= 9, Relaxed);
    let part =
        Experiment::new(scenario(SWEEP), options).unwrap().run_until(&stop, progress).unwrap();
    let runs: Vec<u32> =
        Results::new(part.clone()).unwrap().rows().iter().map(|row| row.runs).collect();
    assert_eq!(runs, [2, 2, 1, 1, 1, 1, 1, 1]);
    let (part, whole) = (written(part), written(measure(scenario(SWEEP), 1, None)));
    assert!(part["report.html"].contains("the 10 runs of 24 that ended"));
    assert!(part["runs.csv"].lines().all(|line| whole["runs.csv"].contains(line)));
}

#[test]
fn names_stay_plain_text_in_every_file_and_on_the_terminal() {
    const ACTIVE: [char; 5] = ['\u{1b}', '\u{7}', '\u{9b}', '\u{202e}', '\r'];
    let (files, odd) = (Files::new(), format!("<script>{}", String::from_iter(&ACTIVE[..4])));
    let mut scenario = scenario("runs = 1\ncache.scheme = \"lce\\r\"");
    scenario.title = format!("{odd}\nforged");
    let map = format!("[nodes]\n=cmd(): label=a;@b pool=+{odd}\n{odd}:\n[links]\n=cmd():{odd}");
    scenario.use_map(&files.add("map.txt", &map));
    scenario.use_trace(
        &files.add("log.csv", &format!("time,client,{odd}\n0,a,/<script>\n1,{odd},/{odd}\n")),
    );
    scenario.workload.format = Some("table".into());
    scenario.workload.name_column = Some("3".into());
    let measurements = measure(scenario, 1, None);
    let terminal = Results::new(measurements.clone()).unwrap().to_string();
    assert!(!terminal.contains(ACTIVE) && !terminal.contains("\nforged"), "{terminal:?}");
    let files = written(measurements);
    for (name, text) in &files {
        let is_markup = name.ends_with(".html") || name.ends_with(".svg");
        assert!(!(text.contains(ACTIVE) || is_markup && text.contains("<script")), "{name}");
    }
    assert!(
        files["nodes.csv"].contains(",'=cmd(),a;'@b,router,'+<script>"),
        "{}",
        files["nodes.csv"]
    );
    assert!(files["links.csv"].contains(",'=cmd(),"));
    let error = Scenario::read(std::path::Path::new(&format!("{odd}\n"))).unwrap_err().to_string();
    assert!(!error.contains(ACTIVE) && !error.contains('\n'), "{error:?}");
}
