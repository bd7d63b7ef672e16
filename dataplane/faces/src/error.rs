//! Why a face could not be opened or changed.

use std::io::{self, ErrorKind};

use crate::{FaceInfo, FaceUri};

/// A refusal of the control plane, with its cause and, where there is one, the cure.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A setting has a wrong value, or one that this kind of face cannot have.
    #[error("{0}")]
    Setting(String),
    /// This URI cannot be used in this way.
    #[error("{uri} {cause}")]
    Unsupported {
        /// What was asked for.
        uri: FaceUri,
        /// The rest of the sentence.
        cause: &'static str,
    },
    /// The address could not be listened on.
    #[error("cannot listen on {uri}: {cause}{}", cure(.cause))]
    Listen {
        /// What was asked for.
        uri: FaceUri,
        /// What the system said.
        cause: io::Error,
    },
    /// The peer could not be reached.
    #[error("cannot connect to {uri}: {cause}")]
    Connect {
        /// What was asked for.
        uri: FaceUri,
        /// What the system said.
        cause: io::Error,
    },
    /// A packet ring could not be opened.
    #[error(transparent)]
    Device(#[from] poolcache_devices::Error),
    /// There is a face to that peer already: this one.
    #[error("face {} leads to {} already", .0.id.number(), .0.uri)]
    Exists(Box<FaceInfo>),
    /// No face has this number.
    #[error("there is no face {0}")]
    NoSuchFace(u64),
    /// The limit on faces is reached.
    #[error("there are too many faces; destroy some or raise the limit")]
    TooManyFaces,
    /// The system refused something that all faces need.
    #[error("cannot {action}: {cause}")]
    System {
        /// What was tried.
        action: &'static str,
        /// What the system said.
        cause: io::Error,
    },
}

impl Error {
    pub(crate) fn system(action: &'static str) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::System { action, cause }
    }
}

fn cure(cause: &io::Error) -> &'static str {
    match cause.kind() {
        ErrorKind::AddrInUse => "; stop the program that listens there, or choose another address",
        ErrorKind::AddrNotAvailable => "; choose an address that this host has",
        ErrorKind::PermissionDenied => "; choose an address that this user may use, or run as root",
        _ => "",
    }
}
