//! Names from files, arguments and nodes stay plain text wherever they are shown.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::text;

/// Clears the screen in two ways, turns the text round, and starts a line of its own.
const NASTY: &str = "x\x1b[2J\u{9b}2J\u{202e}\nforged";

/// Both outputs, which must show the start of [`NASTY`] and none of its effects.
#[track_caller]
fn shown(folder: &Path, arguments: &[&str]) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_poolcache"));
    let output =
        command.current_dir(folder).env("CLICOLOR_FORCE", "1").args(arguments).output().unwrap();
    let shown = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    let has_effect = shown.contains(['\x1b', '\u{9b}', '\u{202e}']) || shown.contains("\nforged");
    assert!(!has_effect && shown.contains("x\\"), "{arguments:?}: {shown:?}");
    shown
}

/// The address of a stand-in node that answers `times` requests with `page`.
fn serve(page: &Value, times: usize) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, page) = (listener.local_addr().unwrap(), page.to_string());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten().take(times) {
            BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
            write!(stream, "HTTP/1.0 200 OK\r\n\r\n{page}").unwrap();
        }
    });
    address.to_string()
}

#[test]
fn file_names_and_arguments_cannot_drive_the_terminal() {
    let (folder, inside) = (tempdir().unwrap(), format!("{NASTY}/a"));
    fs::write(folder.path().join(NASTY), "").unwrap();
    for arguments in [
        &["replay", NASTY][..],
        &["replay", "a", NASTY],
        &["replay", "a", "--policy", NASTY],
        &["replay", "a", "--fib", NASTY],
        &["replay", "a", "--curve", "--out", &inside],
        &["gen", "--out", &inside],
        &["manual", &inside],
        &["locate", "/a", "--config", NASTY],
        &["run", "--check", "--config", &inside],
        &["run", "--check", "--route", NASTY],
        &["run", "--check", "--listen", NASTY],
        &[NASTY],
    ] {
        shown(folder.path(), arguments);
    }
}

#[test]
fn headers_and_cells_cannot_drive_the_terminal() {
    let (folder, cell) = (tempdir().unwrap(), NASTY.replace('\n', ""));
    let log = format!("{cell} is a title\n{cell},time\n/a,{cell}\n{}", "/b,1\n".repeat(9));
    fs::write(folder.path().join("a.csv"), log).unwrap();
    for json in [&[][..], &["--json"]] {
        let arguments = [&["replay", "a.csv", "--name-column", &cell], json].concat();
        assert!(shown(folder.path(), &arguments).contains("hits"));
    }
}

#[test]
fn what_a_node_reports_cannot_drive_the_terminal_or_break_the_table() {
    let member = json!({ "name": NASTY, "address": "127.0.0.1:1", "weight": 1, "state": "alive", "share": 1.0 });
    let pool = json!({ "node": NASTY, "members": [member], "changes": 0, "refused": {} });
    let mut page = serde_json::to_value(poolcache_daemon::status::Status::default()).unwrap();
    (page["version"], page["listen"]) = (NASTY.into(), json!(["y".repeat(100_000)]));
    page["drops"][NASTY] = 1.into();
    // The same answer serves as `/status` and as `/pool`.
    page.as_object_mut().unwrap().extend(pool.as_object().unwrap().clone());
    page["pool"] = pool;
    let (node, here) = (serve(&page, 6), Path::new("."));
    shown(here, &["status", &node]);
    shown(here, &["locate", "--node", &node, "/a"]);
    for (arguments, pointer) in [
        (&["status", &node, "--json"][..], "/pool/node"),
        (&["locate", "--node", &node, "--json", "/a"], "/names/0/owner"),
    ] {
        let report: Value = serde_json::from_str(&shown(here, arguments)).unwrap();
        assert_eq!(report.pointer(pointer).unwrap(), NASTY);
    }
}

#[test]
fn no_generated_cell_is_a_formula_or_more_than_one_cell() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("prefixes"), "/%3Dsum(1,2)/%22%0A%09%1B\n/-1\n/@a\n").unwrap();
    text(&folder, "gen --requests 50 --names 3 --prefixes prefixes --out a.csv");
    for row in fs::read_to_string(folder.path().join("a.csv")).unwrap().lines().skip(1) {
        let [_, name, _] = Vec::from_iter(row.split(','))[..] else { panic!("{row}") };
        assert!(
            name.starts_with('/') && name.bytes().all(|c| c.is_ascii_graphic() && c != b'"'),
            "{row}"
        );
    }
}
