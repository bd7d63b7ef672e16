//! What is refused, and in what words.

use poolcache_sim::{Experiment, Options, Preset, Scenario};

use crate::Files;

fn refusal(text: &str) -> String {
    let options = Options { memory: Some(2 << 30), ..Options::default() };
    let ready = Scenario::parse(text).and_then(|scenario| Experiment::new(scenario, options));
    ready.err().unwrap_or_else(|| panic!("accepted: {text}")).to_string()
}

#[test]
fn a_misspelt_name_is_given_its_nearest_match() {
    for (text, expected) in [
        (
            "runs = 1\n[workload]\nalhpa = 1",
            r#"line 3: unknown key "alhpa"; the nearest is "alpha""#,
        ),
        ("[topology.transit_stub]", r#""transit-stub""#),
        ("topology.pools = 'stub'", r#""stubs""#),
        ("cache.scheme = 'poolcash'", "poolcache"),
        ("cache.scheme = 'poolcache:naer=2'", "near"),
        ("cache.policy = 'seive'", "sieve"),
        (
            "[topology.line]\n[[pool]]\nmembers = ['r0', 'R1']",
            r#"unknown node "R1"; the nearest is "r1""#,
        ),
        ("[topology.line]\n[[failure]]\nlink = ['r0', 'r3']\nat = 1", "no link between"),
    ] {
        assert!(refusal(text).contains(expected), "{text}: {}", refusal(text));
    }
    assert!(Preset::find("consumer").unwrap_err().to_string().contains("consumer-cache"));
}

#[test]
fn a_value_out_of_range_names_its_key() {
    for text in [
        "runs = 0",
        "workload.rate = nan",
        "workload.duration = -1",
        "workload.warmup = inf",
        "workload.payload = 9000",
        "links.loss = 1.5",
        "links.bandwidth = 'fast'",
        "cache.scheme = []",
        "topology.pool_size = 0",
    ] {
        assert!(refusal(text).contains(text.split(' ').next().unwrap()), "{}", refusal(text));
    }
}

#[test]
fn a_scenario_too_large_for_memory_is_refused_before_it_starts() {
    for (text, cause) in [
        ("[topology.grid]\nrows = 1400\ncolumns = 1400", "the map"),
        (
            "[workload]\nnames = 100000000\nrequests = 100000000\n[cache]\ncapacity = 10000000",
            "the caches",
        ),
        ("[workload]\nnames = 100000000\nrate = 1e6\nduration = 100", "requests in flight"),
    ] {
        assert!(refusal(text).contains(&format!("mostly for {cause}")), "{}", refusal(text));
    }
}

#[test]
fn a_disconnected_map_runs_on_its_largest_part_and_says_so() {
    let results = Files::new().play("a b 1\nb c 1\nx y 1\n", "0,me,/x\n", "");
    assert_eq!((results.topology().nodes, results.topology().routers), (5, 3));
    assert!(results.to_string().contains("The map is disconnected"));
}

#[test]
fn an_empty_scenario_file_is_no_request_for_the_defaults() {
    let error = Scenario::read(&Files::new().add("empty.toml", "\n")).unwrap_err();
    assert!(error.to_string().contains("empty.toml: the file is empty"), "{error}");
}
