//! Results go to standard output, and failures to standard error.

use std::io::{self, Write};
use std::process::ExitCode;

/// Writes a result. Unlike `println!` it does not panic when the reader has gone.
pub fn text(text: &str) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes())?;
    Ok(out.flush()?)
}

/// Writes one JSON object.
pub fn json(value: &serde_json::Value) -> anyhow::Result<()> {
    text(&format!("{value:#}\n"))
}

/// Reports a failure with its causes. A closed pipe is none: the reader has what it wanted.
pub fn failure(error: &anyhow::Error) -> ExitCode {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    if causes.any(|cause| cause.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    tell("error", &format!("{error:#}"));
    ExitCode::FAILURE
}

/// Tells of something that does not stop the command.
pub fn warning(message: &str) {
    tell("warning", message);
}

fn tell(level: &str, message: &str) {
    let message = message.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}");
    // With standard error closed there is nobody to tell.
    let _ = writeln!(io::stderr(), "{level}: {message}");
}
