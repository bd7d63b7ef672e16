//! Sensors: what the observer must find where theory knows the answer.

use poolcache_dataplane::scheme::SchemeKind;
use poolcache_sim::{PRESETS, Preset, simulate};

use crate::{Files, mean, run, scenario};

/// One sensor behind two routers, and one consumer that asks often.
fn one_sensor(freshness: &str, sensors: &str) -> String {
    format!(
        "runs = 1\nfreshness = {freshness}\n[topology.line]\nrouters = 2\n[sensors]\n{sensors}\n\
         [workload]\nnames = 1\nrate = 5\nwarmup = 40\nduration = 1000\n[cache]\nscheme = \"lce\""
    )
}

const EVERY_TEN_SECONDS: &str = "interval = [10, 10]\non_off = 0\ndeclare = false";

#[test]
fn a_periodic_value_is_never_valid_without_a_mode_and_nearly_always_with_events() {
    let results = run(&one_sensor("[\"none\", \"event\"]", EVERY_TEN_SECONDS));
    let [none, event] = results.rows() else { panic!() };
    assert_eq!((mean(none, "validity"), mean(none, "wake_ups")), (0.0, 0.0));
    assert!(mean(event, "validity") > 0.99 && mean(event, "hit_ratio") > 0.97);
    assert!((mean(event, "age_s") - 5.0).abs() < 0.2);
    // In each period it reports once and is asked once.
    assert!((mean(event, "wake_ups") - 200.0).abs() <= 3.0);
}

#[test]
fn with_random_changes_a_fixed_expiration_gives_the_validity_of_theory() {
    let sensors = "interval = [2, 2]\non_off = 1\nvariation = [1, 1]\nexpiration = 2";
    let results = run(&one_sensor("\"expiration\"", sensors).replace("1000", "8000"));
    // A copy of age t is valid with probability exp(-t/2), and ages are even from 0 to 2.
    assert!((mean(&results.rows()[0], "validity") - (1.0 - (-1.0_f64).exp())).abs() < 0.02);
}

#[test]
fn energy_is_equation_6() {
    let cost = |energy: &str| {
        let results =
            run(&one_sensor("\"event\"", &format!("{EVERY_TEN_SECONDS}\nenergy = {{ {energy} }}")));
        mean(&results.rows()[0], "energy_mj") / mean(&results.rows()[0], "wake_ups")
    };
    assert!((cost("send_nj = 0, wake_uj = 3000") - 3.0).abs() < 1e-9);
    // The packet is its 100 bytes of content, a name, a signature and a few headers.
    let bytes = cost("send_nj = 125000, wake_uj = 0");
    assert!((140.0..170.0).contains(&bytes), "{bytes}");
}

#[test]
fn a_recorded_sensor_changes_when_its_log_says() {
    let files = Files::new();
    let log = files.add("log.csv", "time,door,lamp\n0,0,0\n100,0,1\n540,1,1\n");
    let sensors = |only| format!("log = {log:?}\nonly = [\"{only}\"]");
    let results = run(&one_sensor("\"none\"", &sensors("door")));
    assert!((mean(&results.rows()[0], "validity") - 0.5).abs() < 0.03);
    let error = simulate(scenario(&one_sensor("\"none\"", &sensors("dor")))).err().unwrap();
    assert!(error.to_string().contains("door"), "{error}");
}

#[test]
fn afirm_loses_less_than_cobra_and_signals_less_than_flooding() {
    let mut scenario = Preset::find("mobility").unwrap().scenario().unwrap();
    (scenario.runs, scenario.cache.scheme) = (Some(1), vec!["none".into()]);
    (scenario.workload.names, scenario.workload.rate) = (80, 0.1);
    scenario.workload.duration = Some(100.0);
    let results = simulate(scenario).unwrap();
    let [none, flooding, cobra, afirm] = results.rows() else { panic!() };
    let [none, flooded, cobra, lost] =
        [none, flooding, cobra, afirm].map(|row| mean(row, "loss_ratio"));
    assert!(
        none > cobra && cobra > lost && lost < 0.02 && flooded < 0.02,
        "{none} {flooded} {cobra} {lost}"
    );
    assert!(mean(afirm, "packets") < mean(flooding, "packets") / 2.0);
}

#[test]
fn every_scheme_runs_on_the_sensor_presets_and_the_sensor_schemes_on_every_preset() {
    const OWN: [&str; 4] = ["puc", "ccc", "lcc", "iotcache"];
    for preset in PRESETS {
        let mut scenario = preset.scenario().unwrap();
        let wanted = |name: &&str| scenario.sensors.is_some() || OWN.contains(name);
        scenario.cache.scheme =
            SchemeKind::all().map(|k| k.name).filter(wanted).map(String::from).collect();
        scenario.runs = Some(1);
        scenario.workload.alpha.truncate(1);
        scenario.cache.capacity.truncate(1);
        scenario.freshness.drain(..scenario.freshness.len() - 1);
        scenario.mobility.drain(..scenario.mobility.len() - 1);
        scenario.workload.names = scenario.workload.names.min(10);
        (scenario.workload.warmup, scenario.workload.duration) = (0.0, None);
        scenario.workload.requests = Some(40);
        for row in simulate(scenario).unwrap().rows() {
            let answered = mean(row, "hit_ratio") + mean(row, "server_hit_ratio");
            let what = format!("{} on {}", row.combination.scheme, preset.name);
            assert!(answered > 0.999 && mean(row, "wrong_answers") == 0.0, "{what}");
        }
    }
}

#[test]
fn a_mode_brings_default_sensors_and_wrong_values_are_refused() {
    let small = "runs = 1\n[topology.tree]\ndepth = 2\n[workload]\nnames = 10\nrequests = 200\n";
    let results = run(&format!("mobility = \"afirm\"\n{small}"));
    assert!(results.rows().iter().all(|row| mean(row, "energy_mj") > 0.0));
    for (wrong, message) in [
        ("freshness = \"evnt\"", "did you mean \"event\""),
        ("sensors.interval = [5, 1]", "the end of sensors.interval"),
        ("sensors.on_off = nan", "sensors.on_off"),
        ("sensors.movement.stay = 0", "sensors.movement.stay"),
        ("sensors.only = [\"a\"]", "needs sensors.log"),
    ] {
        let error = simulate(scenario(&format!("{wrong}\n{small}"))).err().unwrap();
        assert!(error.to_string().contains(message), "{error}");
    }
}
