//! What can be wrong with a map.

use poolcache_text::{UnknownName, shortened};

/// Why a map cannot be read, generated or used: the line, the cause and, if there is one, the
/// remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(shortened(message))
    }

    pub(crate) fn at(line: usize, message: impl AsRef<str>) -> Self {
        Self::new(format!("line {line}: {}", message.as_ref()))
    }
}

impl From<UnknownName> for Error {
    fn from(unknown: UnknownName) -> Self {
        Self::new(unknown.to_string())
    }
}
