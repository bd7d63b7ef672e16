//! Prints results to standard output and failures to standard error, with control characters
//! escaped.

use std::fmt;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Context;
use poolcache_text::escaped;

/// The reader of standard output closed the pipe. This has its own type because a broken pipe
/// elsewhere, such as on a socket, is a failure.
#[derive(Debug)]
struct StdoutClosed;

impl fmt::Display for StdoutClosed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("standard output is closed")
    }
}

fn write(text: &str) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(anyhow::anyhow!(StdoutClosed)),
        written => written.context("cannot write to standard output"),
    }
}

fn escaped_lines(text: &str) -> String {
    Vec::from_iter(text.replace("\r\n", "\n").split('\n').map(escaped)).join("\n")
}

/// Writes a result. Unlike `println!` it does not panic when the reader has gone.
pub fn text(text: &str) -> anyhow::Result<()> {
    write(&escaped_lines(text))
}

/// Writes one JSON object.
pub fn json(value: &serde_json::Value) -> anyhow::Result<()> {
    text(&format!("{value:#}\n"))
}

/// Writes a result in place of the last on a terminal, and after it elsewhere.
pub fn screen(text: &str) -> anyhow::Result<()> {
    let can_clear =
        io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
    write(&format!("{}{}", if can_clear { "\x1b[H\x1b[2J" } else { "\n" }, escaped_lines(text)))
}

/// A path for a message, on one line.
pub fn path(path: &Path) -> String {
    escaped(&path.to_string_lossy())
}

/// Aligns cells, the first `left_aligned` columns to the left and the rest to the right.
pub fn table(rows: &[Vec<String>], left_aligned: usize) -> String {
    let rows =
        Vec::from_iter(rows.iter().map(|row| Vec::from_iter(row.iter().map(|c| escaped(c)))));
    poolcache_text::columns(&rows, |at| at >= left_aligned)
}

/// Reports a failure with its causes. A closed standard output counts as success, as with `| head`.
pub fn failure(error: &anyhow::Error) -> ExitCode {
    if error.is::<StdoutClosed>() {
        return ExitCode::SUCCESS;
    }
    stderr(&format!("error: {error:#}"));
    ExitCode::FAILURE
}

/// Prints a warning, which does not stop the command.
pub fn warning(message: &str) {
    stderr(&format!("warning: {}", escaped(message)));
}

/// Writes a line to standard error. A failure is ignored, since it cannot be reported.
pub fn stderr(message: &str) {
    let _ = writeln!(io::stderr(), "{}", escaped_lines(message));
}
