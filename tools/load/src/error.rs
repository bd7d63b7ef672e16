//! The errors that prevent or end a run.

use poolcache_faces::FaceUri;
use poolcache_wire::NameBuf;

/// A failure, with its cause and, where there is one, the cure.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The plan contradicts itself or exceeds a limit.
    #[error("{0}")]
    Plan(String),
    /// A face could not be opened, or I/O failed.
    #[error(transparent)]
    Faces(#[from] poolcache_faces::Error),
    /// The forwarder did not take the producer's prefix.
    #[error(
        "cannot register {prefix} at {uri}: {cause}; connect the producer by a Unix socket, \
         or let it listen and give the forwarder a static route"
    )]
    Register {
        /// The prefix.
        prefix: NameBuf,
        /// The forwarder.
        uri: FaceUri,
        /// The forwarder's answer.
        cause: String,
    },
    /// The first Interests got no Data.
    #[error(
        "no Data comes for {prefix}: {cause}; check that the forwarder runs and has a route to a producer"
    )]
    NoData {
        /// The prefix.
        prefix: NameBuf,
        /// What came instead of Data.
        cause: &'static str,
    },
    /// A connection ended.
    #[error("the face to {uri} closed: {cause}")]
    Closed {
        /// The forwarder.
        uri: FaceUri,
        /// Why the connection ended.
        cause: String,
    },
}
