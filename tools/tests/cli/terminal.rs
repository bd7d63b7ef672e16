//! Pipes, Ctrl-C and colour.

use std::io::Write;
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use tempfile::tempdir;

use crate::{counts, text};

const PROGRAM: &str = env!("CARGO_BIN_EXE_poolcache");

#[test]
fn a_closed_pipe_is_silent() {
    let folder = tempdir().unwrap();
    text(&folder, "gen --requests 100 --out a.txt");
    for arguments in [
        "gen --requests 100000000",
        "gen --requests 100000000 --out /dev/fd/1",
        "replay a.txt",
        "replay a.txt --curve --json",
        "list",
        "run --check",
        "completions bash",
        "--help",
    ] {
        let (_, closed) = std::io::pipe().unwrap();
        let mut command = Command::new(PROGRAM);
        let output = command
            .args(arguments.split(' '))
            .current_dir(&folder)
            .stdout(closed)
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && said.is_empty(), "{arguments}: {said}");
    }
}

#[test]
fn a_full_disk_is_a_failure() {
    for command in ["gen", "list"] {
        let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
        let output = Command::new(PROGRAM).arg(command).stdout(full).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains("standard output"), "{said}");
    }
}

/// A replay that has taken so much of its input that it is past its start.
fn replaying(options: &[&str]) -> Child {
    let mut command = Command::new(PROGRAM);
    command.args(["replay", "-", "--json"]).args(options);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let requests = "/a/long/enough/name\n".repeat(100_000);
    child.stdin.as_mut().unwrap().write_all(requests.as_bytes()).unwrap();
    child
}

fn interrupt(child: Child) -> Value {
    let kill = format!("kill -INT {}", child.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    let report: Value = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(report["interrupted"], true);
    report
}

#[test]
fn ctrl_c_gives_the_report_so_far() {
    let mut looping = replaying(&["--loops", "10000000000"]);
    drop(looping.stdin.take());
    assert!(counts(&interrupt(looping), ["hits"])[0] > 0);
    assert!(interrupt(replaying(&["--curve", "--loops", "10000000000"]))["curve"].is_array());
}

#[test]
fn ctrl_c_gives_the_report_also_while_a_pipe_is_silent() {
    let mut waiting = replaying(&[]);
    let _open = waiting.stdin.take();
    assert!(counts(&interrupt(waiting), ["hits"])[0] > 0);
}

#[test]
#[ignore = "needs `script` of util-linux, for a pseudo-terminal"]
fn no_color_is_honoured_on_a_terminal() {
    let folder = tempdir().unwrap();
    text(&folder, "gen --requests 100000 --out a.txt");
    let shown = |command: &str, no_color: &str| {
        let mut script = Command::new("script");
        script.args(["-qc", command, "/dev/null"]).current_dir(&folder).env_clear();
        script.env("PATH", std::env::var_os("PATH").unwrap()).env("P", PROGRAM);
        let output = script.envs([("TERM", "xterm"), ("NO_COLOR", no_color)]).output().unwrap();
        String::from_utf8(output.stdout).unwrap()
    };
    let has_colour = |text: &str| {
        let is_style = |code: &str| {
            code.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';').starts_with('m')
        };
        text.split("\x1b[").skip(1).any(is_style)
    };
    assert!(has_colour(&shown(r#""$P" --help"#, "")), "this is no terminal");
    for (command, words) in [
        (r#""$P" --help"#, "Usage"),
        (r#""$P" replay --nonsense"#, "error"),
        (r#""$P" replay a.txt"#, "reading"),
        (r#"timeout --foreground 3 "$P" run --listen udp://127.0.0.1:0 --metrics off"#, "INFO"),
    ] {
        let shown = shown(command, "1");
        assert!(shown.contains(words) && !has_colour(&shown), "{shown:?}");
    }
}
