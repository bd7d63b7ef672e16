//! Why a device could not be opened, and what to do about it.

use std::io;

/// A device could not be opened.
#[derive(Debug, thiserror::Error)]
#[error("{uri:?}: {cause}; {cure}")]
pub struct Error {
    /// The device's URI, without its options, which may hold a secret.
    pub uri: String,
    /// What went wrong.
    pub cause: String,
    /// What to do about it.
    pub cure: String,
}

/// An [`Error`] that does not know its URI yet.
#[derive(Debug)]
pub(crate) struct SetupError {
    cause: String,
    cure: String,
}

impl SetupError {
    pub fn new(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { cause: cause.into(), cure: cure.into() }
    }

    /// A failure to get descriptors, threads or memory.
    pub fn resources(error: impl Into<io::Error>) -> Self {
        let cause = format!("cannot set up the queues: {}", error.into());
        Self::new(cause, "check free memory and the limits that `ulimit -a` shows")
    }

    pub fn at(self, uri: &str) -> Error {
        let uri = uri.split_once('?').map_or(uri, |(device, _)| device);
        Error { uri: uri.to_owned(), cause: self.cause, cure: self.cure }
    }
}
