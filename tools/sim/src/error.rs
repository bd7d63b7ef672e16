//! Why a simulation cannot start or be reported.

use std::fmt::Display;
use std::path::Path;

use poolcache_text::UnknownName;

/// A message for the user: where the fault is, its cause and, if there is one, the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(crate) fn new(message: impl Display) -> Self {
        // Messages quote files, so control characters are replaced before they reach a terminal.
        Self(poolcache_text::plain(&message.to_string()))
    }

    pub(crate) fn in_file(path: &Path, cause: impl Display) -> Self {
        Self::new(format!("{}: {cause}", path.display()))
    }
}

impl From<poolcache_topology::Error> for Error {
    fn from(error: poolcache_topology::Error) -> Self {
        Self::new(error)
    }
}

impl From<poolcache_traces::Error> for Error {
    fn from(error: poolcache_traces::Error) -> Self {
        Self::new(error)
    }
}

impl From<UnknownName> for Error {
    fn from(error: UnknownName) -> Self {
        Self::new(error)
    }
}
