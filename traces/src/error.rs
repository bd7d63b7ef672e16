//! What went wrong and where: errors that stop a reader, and the ledger of what it passed over.

use std::fmt::{self, Display, Formatter};
use std::path::Path;

/// A file that cannot be read or written. It prints the file, the place, the cause and any cure.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{file}: {}{cause}", place.map(|place| format!("{place}: ")).unwrap_or_default())]
pub struct Error {
    file: String,
    place: Option<Place>,
    cause: String,
}

impl Error {
    /// An error about the file at `path` as a whole.
    pub(crate) fn new(path: &Path, cause: impl Display) -> Self {
        let file =
            if is_standard_stream(path) { "standard input".into() } else { plain(path.display()) };
        Self { file, place: None, cause: plain(cause) }
    }

    /// The same error, at a place in the file.
    pub(crate) fn at(self, place: Place) -> Self {
        Self { place: Some(place), ..self }
    }

    /// Where in the file the fault is, if it is in one place.
    pub fn place(&self) -> Option<Place> {
        self.place
    }
}

/// A value of an option, or of a workload, that means nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidOption(pub(crate) String);

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Escapes control characters, so that text from a file cannot drive a terminal.
fn plain(text: impl Display) -> String {
    poolcache_text::escaped(&text.to_string())
}

/// The start of some bytes from a file, quoted for a message.
pub(crate) fn excerpt(bytes: &[u8]) -> String {
    let shown = &bytes[..bytes.len().min(60)];
    let more = if shown.len() < bytes.len() { "..." } else { "" };
    format!("{:?}{more}", String::from_utf8_lossy(shown))
}

/// What a file is counted in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Lines of text.
    Line,
    /// Captured packets, numbered as Wireshark numbers them.
    Packet,
    /// Records of a binary request log.
    Record,
}

/// A position in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// What `number` counts.
    pub unit: Unit,
    /// The line, packet or record, from 1.
    pub number: u64,
    /// Where it starts, in bytes of the decompressed content (UTF-8, for text).
    pub offset: u64,
}

impl Place {
    pub(crate) fn start(unit: Unit) -> Self {
        Self { unit, number: 0, offset: 0 }
    }

    /// Moves on to the next line, packet or record, which starts at `offset`.
    pub(crate) fn step(&mut self, offset: u64) {
        self.number += 1;
        self.offset = offset;
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let unit = match self.unit {
            Unit::Line => "line",
            Unit::Packet => "packet",
            Unit::Record => "record",
        };
        write!(f, "{unit} {} (offset {})", self.number, self.offset)
    }
}

/// Input that was passed over for one reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Skipped {
    /// Why, as a `snake_case` label.
    pub reason: &'static str,
    /// How often.
    pub count: u64,
    /// Where it first happened.
    pub first: Place,
}

impl Display for Skipped {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} skipped as {}, the first at {}", self.count, self.reason, self.first)
    }
}

/// Skips and warnings. Both are bounded: reasons are a fixed set, and each warns once.
#[derive(Default)]
pub(crate) struct Ledger {
    pub skipped: Vec<Skipped>,
    pub warnings: Vec<String>,
    topics: Vec<&'static str>,
}

impl Ledger {
    pub fn skip(&mut self, reason: &'static str, place: Place) {
        match self.skipped.iter_mut().find(|skipped| skipped.reason == reason) {
            Some(skipped) => skipped.count += 1,
            None => self.skipped.push(Skipped { reason, count: 1, first: place }),
        }
    }

    pub fn total(&self) -> u64 {
        self.skipped.iter().map(|skipped| skipped.count).sum()
    }

    /// Adds a warning, unless there is one on this topic already.
    pub fn warn(&mut self, topic: &'static str, message: impl FnOnce() -> String) {
        if !self.topics.contains(&topic) {
            self.topics.push(topic);
            self.warnings.push(message());
        }
    }

    /// Notes that the file ends in the middle of what starts at `place`.
    pub fn truncated(&mut self, place: Place) {
        self.skip("truncated", place);
        self.warn("truncated", || {
            format!("the file is truncated at {place}; what comes before was read")
        });
    }
}
