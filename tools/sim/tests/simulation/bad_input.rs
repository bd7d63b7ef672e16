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
            r#"line 3: unknown key "alhpa"; did you mean "alpha"?"#,
        ),
        ("[topology.transit_stub]", r#""transit-stub""#),
        ("topology.pools = 'stub'", r#""stubs""#),
        ("cache.scheme = 'poolcash'", "poolcache"),
        ("cache.scheme = 'poolcache:naer=2'", "near"),
        ("cache.policy = 'seive'", "sieve"),
        (
            "[topology.line]\n[[pool]]\nmembers = ['r0', 'R1']",
            r#"unknown node "R1"; did you mean "r1"?"#,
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
        ("topology.systems = { systems = 999, routers = 2000, edge_probability = 0 }", "the map"),
        ("topology = { consumers = 100000, producers = 100000, line = {} }", "the map"),
        ("topology = { producers = 100000, text = 'a b 1' }", "the map"),
        ("topology.tree.depth = 400", "the map"),
        (
            "cache.scheme = 'client-cache'\nworkload = { names = 100000000, requests = 50000000 }",
            "sensors",
        ),
        ("[workload]\nnames = 100000000\nrate = 1e6\nduration = 100", "requests in flight"),
    ] {
        assert!(refusal(text).contains(&format!("mostly for {cause}")), "{}", refusal(text));
    }
}

#[test]
fn a_sweep_past_its_limits_is_refused() {
    let list = |key: &str, count: u32| format!("{key} = {:?}\n", Vec::from_iter(1..=count));
    for (text, cause) in [
        (list("cache.capacity", 1001), "the number of values in cache.capacity"),
        (list("cache.capacity", 1000) + &list("workload.alpha", 20), "the number of combinations"),
        (list("cache.capacity", 100) + "runs = 10000", "combinations times runs"),
        (format!("cache.scheme = 'lce{}'", " ".repeat(70_000)), "the bytes of cache.scheme"),
        ("[[failure]]\nlink = ['a', 'b']\nat = 1\n".repeat(100_001), "the number of failures"),
    ] {
        assert!(refusal(&text).starts_with(cause), "{cause}");
    }
    assert!(refusal(&format!("runs = '{}'", "x".repeat(70_000))).len() < 500);
}

#[test]
fn a_map_whose_centrality_would_take_hours_is_refused_to_the_schemes_that_need_it() {
    let options = Options { memory: Some(1 << 40), ..Options::default() };
    let text = "topology.line.routers = 320000\ncache.scheme = ['lce', 'betweenness']";
    let error = Experiment::new(Scenario::parse(text).unwrap(), options).err().unwrap();
    assert!(error.to_string().starts_with("betweenness needs the centrality"), "{error}");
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
