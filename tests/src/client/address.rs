//! Where a forwarder listens.

use std::fmt::{self, Display, Formatter};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Context, Error, Result, bail};

/// A socket address. It parses from a face URI and prints as a canonical one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    /// `unix:///run/nfd/nfd.sock`
    Unix(PathBuf),
    /// `tcp4://127.0.0.1:6363`
    Tcp(SocketAddr),
    /// `udp4://127.0.0.1:6363`
    Udp(SocketAddr),
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(uri: &str) -> Result<Self> {
        let ip = |rest: &str| {
            rest.parse().with_context(|| format!("{rest:?} is no IP address and port"))
        };
        match uri.split_once("://") {
            Some(("unix", path)) if !path.is_empty() => Ok(Self::Unix(path.into())),
            Some(("tcp" | "tcp4" | "tcp6", rest)) => ip(rest).map(Self::Tcp),
            Some(("udp" | "udp4" | "udp6", rest)) => ip(rest).map(Self::Udp),
            _ => bail!("{uri:?} is none of unix:///PATH, tcp://IP:PORT and udp://IP:PORT"),
        }
    }
}

impl Display for Address {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let version = |address: &SocketAddr| if address.is_ipv4() { 4 } else { 6 };
        match self {
            Self::Unix(path) => write!(f, "unix://{}", path.display()),
            Self::Tcp(address) => write!(f, "tcp{}://{address}", version(address)),
            Self::Udp(address) => write!(f, "udp{}://{address}", version(address)),
        }
    }
}
