//! `replay --pool` and `--scheme` on generated traces.

use std::fs;

use serde_json::Value;
use tempfile::{TempDir, tempdir};

use crate::{counts, error_message, json, text};

/// `cycle.txt` asks for 301 names in turn, five times over. Four members each meet every name.
fn folder_with_cycle() -> TempDir {
    let folder = tempdir().unwrap();
    let keys = String::from_iter((0..5 * 301).map(|row| format!("/name/{}\n", row % 301)));
    fs::write(folder.path().join("cycle.txt"), keys).unwrap();
    folder
}

fn of_members(report: &Value, key: &str) -> Vec<u64> {
    report["members"].as_array().unwrap().iter().map(|member| counts(member, [key])[0]).collect()
}

#[test]
fn a_pool_holds_what_its_members_apart_cannot_and_reports_each_member() {
    let folder = folder_with_cycle();
    for (options, scheme) in
        [("", "pool"), ("--workers 2", "pool"), ("--scheme poolcache", "poolcache")]
    {
        let command = format!("replay cycle.txt --pool 4 --cache 200 --window 1 {options}");
        let report = json(&folder, &command);
        assert_eq!(report["scheme"], scheme);
        assert_eq!(
            counts(&report, ["requests", "hits", "aggregated", "misses", "origin_requests"]),
            [1505, 1204, 0, 301, 301],
            "{options}"
        );
        assert_eq!(of_members(&report, "requests"), [377, 376, 376, 376]);
        let total = |key| of_members(&report, key).iter().sum::<u64>();
        assert_eq!(total("hits"), 1204);
        assert_eq!(report["memory"]["cached_packets"], total("cached_packets"));
        assert!((1000..1250).contains(&total("remote_requests")), "{report}");
        let [packets, bytes] = counts(&report["between_members"], ["packets", "bytes"]);
        assert!(packets >= 2 * total("remote_requests") && bytes > 100 * 900, "{report}");
        assert_eq!(counts(&report["apart"], ["hits", "origin_requests"]), [0, 1505]);
        assert_eq!(report["apart"]["hit_ratio"], 0.0);
        assert!(report["ns_per_request"].as_f64().unwrap() > 0.0);
    }
}

#[test]
fn the_nodes_apart_in_a_pools_report_are_those_of_the_scheme_lce() {
    let folder = tempdir().unwrap();
    text(&folder, "gen --requests 5000 --names 900 --out a.txt");
    let command = "replay a.txt --pool 3 --cache 50 --window 1";
    let (pool, lce) = (json(&folder, command), json(&folder, &format!("{command} --scheme lce")));
    let keys = ["hits", "origin_requests"];
    assert_eq!(counts(&pool["apart"], keys), counts(&lce, keys));
    assert!(counts(&pool, ["hits"]) > counts(&lce, ["hits"]));
    assert_eq!(lce["between_members"]["packets"], 0);
    let alone = json(&folder, &format!("{command} --no-apart"));
    assert_eq!((alone.get("apart"), &alone["hits"]), (None, &pool["hits"]));
}

#[test]
fn a_pool_of_one_hits_as_a_lone_node_whose_report_has_no_members() {
    let folder = tempdir().unwrap();
    text(&folder, "gen --requests 5000 --names 900 --out a.txt");
    let [lone, pool] = ["", "--pool 1"]
        .map(|option| json(&folder, &format!("replay a.txt --cache 50 --window 1 {option}")));
    let keys = ["requests", "hits", "misses", "evictions", "origin_requests"];
    assert_eq!(counts(&lone, keys), counts(&pool, keys));
    assert_eq!((&lone["scheme"], &lone["origin_requests"]), (&"lce".into(), &lone["misses"]));
    assert!(lone["ns_per_request"].is_f64());
    assert!(["members", "between_members", "apart"].iter().all(|key| lone.get(key).is_none()));
}

#[test]
fn with_any_window_a_pool_fetches_each_name_once() {
    let folder = tempdir().unwrap();
    text(&folder, "gen --requests 20000 --names 500 --alpha 0.3 --out a.txt");
    for options in ["--pool 4", "--pool 3 --window 7", "--pool 2 --workers 2 --payload 8000"] {
        let report = json(&folder, &format!("replay a.txt {options}"));
        let [requests, hits, aggregated, misses, fetches] =
            counts(&report, ["requests", "hits", "aggregated", "misses", "origin_requests"]);
        assert_eq!(
            [requests, hits + aggregated, misses, fetches],
            [20_000, 19_500, 500, 500],
            "{options}"
        );
    }
}

#[test]
fn a_logged_client_keeps_to_one_member() {
    let folder = tempdir().unwrap();
    let line = |n| format!("host - - [01/Aug/1995:00:00:01 -0400] \"GET /{n} HTTP/1.0\" 200 9\n");
    fs::write(folder.path().join("a.log"), String::from_iter((0..40).map(line))).unwrap();
    let mut requests = of_members(&json(&folder, "replay a.log --pool 4"), "requests");
    requests.sort_unstable();
    assert_eq!(requests, [0, 0, 0, 40]);
}

#[test]
fn a_schemes_parameters_follow_its_name() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("same.txt"), "/a\n".repeat(400)).unwrap();
    let copies = ["pool", "pool:near=0", "poolcache", "poolcache:near=8"].map(|scheme| {
        let command = format!("replay same.txt --pool 4 --window 1 --scheme {scheme}");
        of_members(&json(&folder, &command), "cached_packets").iter().sum::<u64>()
    });
    assert_eq!(copies, [4, 1, 1, 4]);
}

#[test]
fn the_table_shows_each_member_and_what_the_pool_saved() {
    let folder = folder_with_cycle();
    let table = text(&folder, "replay cycle.txt --pool 4 --cache 200 --window 1");
    let row = |label: &str| {
        let row = table.lines().find_map(|line| line.trim_start().strip_prefix(label));
        Vec::from_iter(row.unwrap_or_else(|| panic!("no {label} in {table}")).split_whitespace())
    };
    assert!(table.contains("scheme pool, 4 lru caches of 200 packets"), "{table}");
    assert_eq!([row("1 ")[0], row("4 ")[0]], ["377", "376"]);
    assert_eq!(row("Requests to the origin")[0], "301");
    assert_eq!(row("from the same nodes apart")[0], "1,505");
    assert_eq!(row("saved by the pool")[..2], ["1,204", "80.0%"]);
}

#[test]
fn a_pool_or_scheme_that_replay_cannot_run_is_an_error_that_says_what_would_work() {
    let folder = folder_with_cycle();
    for (options, advice) in [
        ("--pool 0", &["from 1 to", "leave --pool out"][..]),
        ("--pool 100000", &["from 1 to"]),
        ("--pool 4 --scheme lcd", &["poolcache sim --scheme lcd", "pool, poolcache, lce"]),
        ("--pool 4 --scheme nonsense", &["no scheme \"nonsense\"", "pool, poolcache, lce"]),
        ("--pool 4 --scheme pool:far=1", &["far", "near"]),
        ("--scheme pool", &["add --pool 4"]),
        ("--scheme poolcache", &["add --pool 4"]),
        ("--no-apart", &["--pool"]),
    ] {
        let message = error_message(&folder, &format!("replay cycle.txt {options}"));
        assert!(advice.iter().all(|words| message.contains(words)), "{options}: {message}");
    }
}
