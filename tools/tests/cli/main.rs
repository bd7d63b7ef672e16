//! The `poolcache` command, as a user or a script runs it.

mod help;
mod plain_text;
mod real_data;
mod replay;
mod replay_pool;
mod sim;
mod terminal;

use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

/// Runs the command in `folder`. No argument has a blank in it.
fn poolcache(folder: impl AsRef<Path>, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_poolcache"));
    command.current_dir(folder).args(arguments.split_whitespace()).output().unwrap()
}

/// The standard output of a command that succeeds.
fn text(folder: impl AsRef<Path>, arguments: &str) -> String {
    let output = poolcache(folder, arguments);
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn json(folder: impl AsRef<Path>, arguments: &str) -> Value {
    serde_json::from_str(&text(folder, &format!("{arguments} --json"))).unwrap()
}

/// The message of a command that fails without a panic.
fn error_message(folder: impl AsRef<Path>, arguments: &str) -> String {
    let output = poolcache(folder, arguments);
    assert!(matches!(output.status.code(), Some(1 | 2)) && output.stdout.is_empty(), "{arguments}");
    String::from_utf8(output.stderr).unwrap()
}

fn counts<const N: usize>(report: &Value, keys: [&str; N]) -> [u64; N] {
    keys.map(|key| report[key].as_u64().unwrap_or_else(|| panic!("no {key} in {report}")))
}
