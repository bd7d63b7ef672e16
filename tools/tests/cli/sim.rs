//! `poolcache sim`

use std::fs;
use std::io::Read;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::{TempDir, tempdir};

use crate::{error_message, json, poolcache, text};

const MAP: &str = "[nodes]\nc: role=consumer\nr:\np: role=producer prefix=/p\n[links]\nc:r delay=1\nr:p delay=9\n";
const LOG: &str = "time,client,name\n0,c,/p/1\n1,c,/p/2\n2,c,/p/1\n3,c,/p/1\n";

/// A folder with a map and a log.
fn folder() -> TempDir {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("map.conf"), MAP).unwrap();
    fs::write(folder.path().join("log.csv"), LOG).unwrap();
    folder
}

fn means(report: &Value, key: &str) -> Vec<f64> {
    let rows = report["results"].as_array().unwrap();
    rows.iter().map(|row| row[key]["mean"].as_f64().unwrap()).collect()
}

fn start(folder: &Path, arguments: &str) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_poolcache"));
    command.current_dir(folder).args(arguments.split(' '));
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

#[test]
fn lists_multiply_and_the_json_has_the_promised_keys() {
    let flags = "sim --topology map.conf --trace log.csv --scheme none,lce --cache 1,2";
    let folder = folder();
    let report = json(&folder, flags);
    assert_eq!(means(&report, "hits"), [0.0, 0.0, 1.0, 2.0]);
    assert_eq!(means(&report, "latency_ms"), [20.0, 20.0, 15.5, 11.0]);
    assert!(report["topology"]["nodes"] == 3 && report["topology"]["links"] == 2);
    let row = report["results"][3].as_object().unwrap();
    assert!(
        row["scheme"] == "lce" && row["policy"] == "lru" && row["cache"] == 2 && row["runs"] == 1
    );
    assert!(row["alpha"].is_null() && row["freshness"] == "none" && row["mobility"] == "none");
    let metrics = "requests hit_ratio server_hit_ratio edge_hit_ratio hop_reduction stretch evictions redundancy";
    assert!(metrics.split(' ').all(|key| row[key]["mean"].is_number() && row[key]["ci95"] == 0.0));
}

#[test]
fn a_scenario_runs_from_another_directory_and_so_does_the_one_that_it_saves() {
    let (files, elsewhere) = (folder(), tempdir().unwrap());
    fs::write(files.path().join("door.csv"), "time,door\n0,0\n1.5,1\n").unwrap();
    let scenario = "topology.file = 'map.conf'\nworkload.trace = 'log.csv'\nsensors.log = 'door.csv'\n\
                    cache.scheme = 'lce'";
    fs::write(files.path().join("s.toml"), scenario).unwrap();
    let here = text(&files, "sim s.toml --out report");
    assert!(here.contains("Hit ratio") && here.contains("0.500"), "{here}");
    assert_eq!(text(&elsewhere, &format!("sim {}/s.toml", files.path().display())), here);
    assert_eq!(text(&files, "sim report/scenario.toml"), here);
}

#[test]
fn a_printed_preset_and_merged_shards_give_the_report_of_the_preset() {
    let (folder, flags) =
        (folder(), "--preset survey --scheme lce,lcd --cache 5 --requests 200 --runs 2");
    let whole = text(&folder, &format!("sim {flags}"));
    fs::write(folder.path().join("mine.toml"), text(&folder, &format!("sim {flags} --print")))
        .unwrap();
    assert_eq!(text(&folder, "sim mine.toml"), whole);
    text(&folder, "sim mine.toml --shard 1/2 --out shards");
    assert!(error_message(&folder, "sim --merge shards").contains("shard 2/2 is missing"));
    text(&folder, "sim mine.toml --shard 2/2 --out shards");
    assert_eq!(text(&folder, "sim --merge shards"), whole);
}

#[test]
fn a_failure_names_the_file_and_the_cause() {
    let folder = folder();
    fs::write(folder.path().join("bad.toml"), "runs = 1\nsede = 2").unwrap();
    for (flags, message) in [
        ("bad.toml", "bad.toml: line 2: unknown key \"sede\"; did you mean \"seed\"?"),
        ("map.conf", "for a map, use --topology"),
        ("--topology log.csv", "log.csv: line 1: expected `node node delay`"),
        ("--topology absent.conf", "absent.conf: "),
        ("--merge log.csv", "log.csv: not the output of `sim --shard`"),
        ("--topology map.conf --scheme prob:p=2", "p is 2, but must be a number from 0 to 1"),
        ("--topology map.conf --trace log.csv --alpha 1", "a trace brings its own"),
        ("--topology map.conf --trace log.csv --format pcap", "log.csv: "),
        ("--topology map.conf --out log.csv/report", "log.csv/report: "),
    ] {
        let said = error_message(&folder, &format!("sim {flags}"));
        assert!(said.contains(message), "{flags}: {said}");
    }
}

/// A Zstandard frame of 64 GiB of blanks, in 2 MiB: each block is one byte to repeat.
fn bomb() -> Vec<u8> {
    let block = [0x02, 0x00, 0x10, b' '];
    [&[0x28, 0xb5, 0x2f, 0xfd, 0x00, 0x38][..], &block.repeat(1 << 19)].concat()
}

#[test]
fn a_decompression_bomb_is_refused_in_every_place() {
    let folder = folder();
    fs::write(folder.path().join("bomb"), bomb()).unwrap();
    fs::write(folder.path().join("s.toml"), "sensors.log = 'bomb'").unwrap();
    for flags in ["bomb", "--topology bomb", "--topology map.conf --trace bomb", "s.toml"] {
        let said = error_message(&folder, &format!("sim {flags}"));
        assert!(
            said.contains("bomb: ") && (said.contains("limit") || said.contains("expands")),
            "{flags}: {said}"
        );
    }
    assert!(error_message(&folder, "sim --merge bomb").contains("not the output"));
}

#[test]
fn a_closed_pipe_is_silent() {
    let folder = folder();
    let sizes = Vec::from_iter((1..=100).map(|size| size.to_string())).join(",");
    let flags = format!("sim --topology map.conf --trace log.csv --cache {sizes} --json");
    assert!(poolcache(&folder, &flags).stdout.len() > 1 << 20, "it must not fit in the pipe");
    let mut child = start(folder.path(), &flags);
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let Output { status, stderr, .. } = child.wait_with_output().unwrap();
    assert_eq!((status.success(), String::from_utf8(stderr).unwrap()), (true, String::new()));

    let mut child = start(folder.path(), &format!("{flags} --scheme lce --out report"));
    drop(child.stderr.take());
    assert!(child.wait_with_output().unwrap().status.success());
}

/// Presses Ctrl-C in a sweep that would run for years.
fn interrupted(folder: &Path, flags: &str) -> Output {
    let sweep = "sim --topology map.conf --scheme lce --requests 100000000000000 --out report";
    let mut child = start(folder, &format!("{sweep} {flags}"));
    // The folder is made once the command has its handler.
    let deadline = Instant::now() + Duration::from_secs(120);
    while !folder.join("report").exists()
        && child.try_wait().unwrap().is_none()
        && Instant::now() < deadline
    {
        std::thread::sleep(Duration::from_millis(10));
    }
    Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
    child.wait_with_output().unwrap()
}

#[test]
fn ctrl_c_gives_the_report_so_far() {
    let folder = folder();
    let output = interrupted(folder.path(), "--json");
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(output.status.success() && report["interrupted"] == true);
    assert!(means(&report, "requests")[0] > 100.0);
    let page = fs::read_to_string(folder.path().join("report/report.html")).unwrap();
    assert!(page.contains("Interrupted before any run ended"));
}

#[test]
fn an_interrupted_shard_fails_and_leaves_nothing_to_merge() {
    let folder = folder();
    let output = interrupted(folder.path(), "--shard 1/2");
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8(output.stdout).unwrap().contains("Hit ratio"));
    assert_eq!(folder.path().join("report").read_dir().unwrap().count(), 0);
}
