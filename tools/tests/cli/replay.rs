//! `replay` and `gen` on generated traces.

use std::fs;

use tempfile::{TempDir, tempdir};

use crate::{counts, error_message, json, text};

const OUTCOMES: [&str; 4] = ["requests", "hits", "aggregated", "misses"];

fn folder_with(name: &str, content: impl AsRef<[u8]>) -> TempDir {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join(name), content).unwrap();
    folder
}

fn textbook_lru_hits(keys: &str, capacity: usize) -> u64 {
    let (mut cache, mut hits) = (Vec::new(), 0);
    for key in keys.lines() {
        hits += u64::from(cache.contains(&key));
        cache.retain(|&other| other != key);
        cache.push(key);
        cache.drain(..cache.len().saturating_sub(capacity));
    }
    hits
}

#[test]
fn one_workload_gives_a_textbook_caches_hits_in_every_format() {
    let (folder, workload) = (tempdir().unwrap(), "gen --requests 40000 --names 900 --seed 4");
    let hits = textbook_lru_hits(&text(&folder, workload), 100);
    for file in ["a.txt", "a.csv.gz", "a.tsv.zst", "a.log", "a.pcap", "a.pcapng.gz"] {
        text(&folder, &format!("{workload} --out {file}"));
        let report = json(&folder, &format!("replay {file} --cache 100 --window 1"));
        assert_eq!(counts(&report, OUTCOMES), [40_000, hits, 0, 40_000 - hits], "{file}");
        assert_eq!(report["evictions"], 40_000 - hits - 100, "{file}");
    }
}

#[test]
fn any_window_and_number_of_workers_answers_every_request_and_fetches_each_name_once() {
    let folder = tempdir().unwrap();
    text(&folder, "gen --requests 50000 --names 500 --alpha 0.3 --out a.txt");
    for (workers, window) in [(1, 7), (1, 1_000_000), (2, 1000), (3, 2), (4, 100)] {
        let report = json(&folder, &format!("replay a.txt --workers {workers} --window {window}"));
        let [requests, hits, aggregated, misses] = counts(&report, OUTCOMES);
        assert_eq!((requests, hits + aggregated, misses), (50_000, 49_500, 500));
        assert_eq!(counts(&report, ["interests", "data", "nacks"]), [50_000, 500, 0]);
        assert_eq!(report["workers"].as_array().unwrap().len(), workers);
    }
}

#[test]
fn requests_in_one_window_wait_for_the_first() {
    let folder = folder_with("same.txt", "/a\n".repeat(10));
    assert_eq!(counts(&json(&folder, "replay same.txt --window 4"), OUTCOMES), [10, 6, 3, 1]);
}

#[test]
fn loops_go_through_the_same_tables_and_add_up() {
    let folder = tempdir().unwrap();
    for file in ["a.txt", "a.pcap"] {
        text(&folder, &format!("gen --requests 3000 --names 50 --alpha 0 --out {file}"));
        let report = json(&folder, &format!("replay {file} --loops 3 --window 1"));
        assert_eq!(counts(&report, OUTCOMES), [9000, 8950, 0, 50], "{file}");
    }
}

#[test]
fn a_capacity_in_bytes_holds_fewer_large_packets() {
    let folder = tempdir().unwrap();
    text(&folder, "gen --requests 20000 --names 20000 --alpha 0 --out a.txt");
    let cached = |payload| {
        let report = json(&folder, &format!("replay a.txt --cache 1MiB --payload {payload}"));
        counts(&report["memory"], ["cached_packets"])[0]
    };
    assert!((115..=131).contains(&cached(8000)) && (3000..=7000).contains(&cached(100)));
}

#[test]
fn the_longest_name_is_answered_with_what_payload_fits() {
    let folder = folder_with("long.txt", format!("/{}\n", "x".repeat(4000)).repeat(2));
    let report = json(&folder, "replay long.txt --payload 8000 --window 1");
    assert_eq!(counts(&report, OUTCOMES), [2, 1, 0, 1]);
    assert!(report["warnings"][0].as_str().unwrap().contains("payload"));
}

#[test]
fn ten_times_the_trace_takes_no_more_memory() {
    let folder = tempdir().unwrap();
    let [short, long] = [100_000, 1_000_000].map(|requests| {
        text(&folder, &format!("gen --requests {requests} --names 1000000 --out a.txt"));
        counts(&json(&folder, "replay a.txt --cache 1000")["memory"], ["peak_resident_bytes"])[0]
    });
    assert!(long < short + (3 << 20), "{short} and {long}");
}

#[test]
fn damaged_rows_and_packets_are_counted_with_the_place_of_the_first() {
    let folder = folder_with("a.csv", "time,url\n1,/a\n2\n3,/a\n4\n");
    let report = json(&folder, "replay a.csv");
    assert_eq!(
        (&report["requests"], &report["skipped"]["too_few_columns"]),
        (&2.into(), &2.into())
    );
    assert!(text(&folder, "replay a.csv").contains("first at line 3"));

    text(&folder, "gen --requests 5 --names 1 --out a.pcap");
    let mut capture = fs::read(folder.path().join("a.pcap")).unwrap();
    let component = capture.windows(9).position(|bytes| bytes == b"\x08\x07example").unwrap();
    capture[component + 1] = 99;
    capture.truncate(capture.len() - 10);
    fs::write(folder.path().join("a.pcap"), capture).unwrap();
    let report = json(&folder, "replay a.pcap");
    assert_eq!(counts(&report, ["interests", "data"]), [5, 4]);
    assert!(report["first_dropped"]["malformed"].as_str().unwrap().starts_with("packet 1 "));
    assert_eq!(report["warnings"].as_array().unwrap().len(), 1);
}

#[test]
fn a_wrong_file_or_setting_is_named() {
    let folder = folder_with("a.txt", "/a\n");
    fs::write(folder.path().join("empty.txt"), "").unwrap();
    let cases = [
        ("absent.txt", "absent.txt"),
        ("empty.txt", "empty.txt"),
        ("a.txt --policy lur", "did you mean \"lru\""),
        ("a.txt --policy lru,lfu", "--curve"),
        ("a.txt --cache 10M", "512MiB"),
        ("a.txt --workers 0", "workers"),
        ("a.txt --window 0", "window"),
        ("a.txt --loops 0", "loops"),
        ("a.txt --payload 9000", "payload"),
        ("a.txt --fib absent.txt", "absent.txt"),
    ];
    for (arguments, cause) in cases {
        let message = error_message(&folder, &format!("replay {arguments}"));
        assert!(message.contains(cause), "{arguments}: {message}");
    }
}

#[test]
fn stages_are_reported_only_when_asked_for() {
    let folder = tempdir().unwrap();
    text(&folder, "gen --requests 20000 --out a.txt");
    assert!(json(&folder, "replay a.txt")["stages"].is_null());
    let stages = &json(&folder, "replay a.txt --stages")["stages"];
    let costs =
        ["parse", "hash", "lookup", "forward", "emit"].map(|stage| stages[stage].as_f64().unwrap());
    assert!(costs.iter().sum::<f64>() > 0.0);
}

#[test]
fn the_curve_has_a_textbook_caches_ratio_at_each_size_until_all_fits() {
    let folder = tempdir().unwrap();
    let keys = text(&folder, "gen --requests 4000 --names 80");
    fs::write(folder.path().join("a.txt"), &keys).unwrap();
    let report = json(&folder, "replay a.txt --curve --out plots");
    let points = report["curve"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(points.iter().map(|p| counts(p, ["cache"])[0])),
        [1, 2, 5, 10, 20, 50, 100]
    );
    for point in points {
        let hits = textbook_lru_hits(&keys, counts(point, ["cache"])[0] as usize);
        assert_eq!((point["hit_ratio"].as_f64().unwrap() * 4000.0).round() as u64, hits);
    }
    assert!(fs::read_to_string(folder.path().join("plots/curve.svg")).unwrap().contains("<svg"));
}
