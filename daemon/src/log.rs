//! The log on standard error, as text for people or as one JSON object a line.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;

use serde::Deserialize;
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{Layer, Registry, fmt, reload};

/// How much is logged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// What ends the process or refuses a reload.
    Error,
    /// What an operator should look at.
    Warn,
    /// Also start-up, reloads, members, and faces that were asked for.
    #[default]
    Info,
    /// Also every face, route and refused command.
    Debug,
}

/// How a line of the log looks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// The time, the level, a message, and `key=value` pairs.
    #[default]
    Text,
    /// One object a line.
    Json,
}

/// Standard error, where each write is one event and becomes one line of plain text.
struct PlainLine;

impl Write for PlainLine {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(event);
        // The line at fault in a configuration file is set off like this.
        let line = poolcache_text::escaped(&text.trim_end().replace("\n    ", " | ")) + "\n";
        io::stderr().write_all(line.as_bytes()).map(|()| event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

static FILTER: OnceLock<reload::Handle<LevelFilter, Registry>> = OnceLock::new();

/// Starts logging, unless the program that embeds the daemon has a subscriber of its own.
pub fn start(level: Level, format: Format) {
    let (filter, handle) = reload::Layer::new(LevelFilter::INFO);
    // A closed standard error is no reason to stop forwarding.
    let lines =
        fmt::layer().with_writer(|| PlainLine).with_target(false).log_internal_errors(false);
    let lines = match format {
        Format::Json => lines.json().flatten_event(true).boxed(),
        // The journal stamps each line itself.
        Format::Text
            if std::env::var_os("JOURNAL_STREAM").is_some() && !io::stderr().is_terminal() =>
        {
            lines.without_time().boxed()
        }
        Format::Text => lines.boxed(),
    };
    if tracing::subscriber::set_global_default(Registry::default().with(filter).with(lines)).is_ok()
    {
        FILTER.get_or_init(|| handle);
    }
    set_level(level);
}

pub fn set_level(level: Level) {
    let filter = [LevelFilter::ERROR, LevelFilter::WARN, LevelFilter::INFO, LevelFilter::DEBUG];
    if let Some(handle) = FILTER.get() {
        // This fails only if the subscriber is gone, and then there is nothing to filter.
        let _ = handle.reload(filter[level as usize]);
    }
}
