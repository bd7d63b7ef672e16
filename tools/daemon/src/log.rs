//! The log on standard error, as text for people or as one JSON object a line.
//!
//! A thread of its own writes it, so that nothing else waits for a reader that has stopped reading.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use serde::Deserialize;
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{Layer, Registry, fmt, reload};

/// The most lines that wait to be written. Later ones are counted, and left out.
const MAX_QUEUED_LINES: usize = 4096;
const FLUSH_TIMEOUT: Duration = Duration::from_millis(500);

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

enum Queued {
    Line(String),
    /// The sender is dropped when all before it is written.
    Flush(#[expect(dead_code)] Sender<()>),
}

static QUEUE: OnceLock<Sender<Queued>> = OnceLock::new();
static DROPPED_LINES: AtomicU64 = AtomicU64::new(0);

fn write_lines(queued: &Receiver<Queued>) {
    for item in queued {
        // A closed standard error is no reason to stop forwarding.
        if let Queued::Line(line) = &item {
            let _ = io::stderr().write_all(line.as_bytes());
        }
        if queued.is_empty()
            && let lines @ 1.. = DROPPED_LINES.swap(0, Relaxed)
        {
            tracing::warn!(lines, "part of the log was left out, as standard error was not read");
        }
    }
}

/// Waits a moment for the lines so far to be written.
pub fn flush() {
    let (done, written) = crossbeam_channel::bounded(0);
    if QUEUE
        .get()
        .is_some_and(|queue| queue.send_timeout(Queued::Flush(done), FLUSH_TIMEOUT).is_ok())
    {
        let _ = written.recv_timeout(FLUSH_TIMEOUT);
    }
}

/// Standard error, where each write is one event and becomes one line of plain text.
struct PlainLine;

impl Write for PlainLine {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(event);
        // A configuration error quotes the line at fault on an indented second line.
        let line = poolcache_text::escaped(&text.trim_end().replace("\n    ", " | ")) + "\n";
        match QUEUE.get() {
            Some(queue) => {
                _ = DROPPED_LINES
                    .fetch_add(queue.try_send(Queued::Line(line)).is_err().into(), Relaxed)
            }
            None => io::stderr().write_all(line.as_bytes())?,
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

static FILTER: OnceLock<reload::Handle<LevelFilter, Registry>> = OnceLock::new();

/// Starts logging, unless the program that embeds the daemon has a subscriber of its own.
pub fn start(level: Level, format: Format) {
    let (filter, handle) = reload::Layer::new(LevelFilter::INFO);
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
        let (queue, queued) = crossbeam_channel::bounded(MAX_QUEUED_LINES);
        if thread::Builder::new().name("log".into()).spawn(move || write_lines(&queued)).is_ok() {
            QUEUE.get_or_init(|| queue);
        }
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
