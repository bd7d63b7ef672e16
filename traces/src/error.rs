//! The errors that stop a reader, and the places in a file that they point to.

use std::fmt::{self, Display, Formatter};
use std::path::Path;

/// A file that cannot be read or written. It prints the file, the place, the cause and any remedy.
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
        let file = if is_standard_stream(path) {
            "standard input".into()
        } else {
            escaped(path.display())
        };
        Self { file, place: None, cause: escaped(cause) }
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

/// An invalid value for an option or for a workload.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidOption(pub(crate) String);

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Escapes control characters, so that text from a file cannot drive a terminal.
fn escaped(text: impl Display) -> String {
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
