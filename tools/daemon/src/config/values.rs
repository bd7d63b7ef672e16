//! Checks the kinds of value that many keys and flags take.

use std::fmt::Display;
use std::net::{SocketAddr, ToSocketAddrs};
use std::ops::RangeInclusive;

use poolcache_faces::FaceUri;
use poolcache_wire::NameBuf;
use toml::Spanned;

use super::error::{ConfigError, ConfigText};

/// The most components of a prefix, as in NFD.
pub const MAX_PREFIX_COMPONENTS: usize = 32;
/// Roughly the longest prefix that fits a management command and its reply.
const MAX_PREFIX_BYTES: usize = 4096;

impl ConfigText {
    pub(super) fn in_range<T: Copy + Display + PartialOrd>(
        &self,
        key: Option<&Spanned<T>>,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, ConfigError> {
        match key {
            Some(key) if !range.contains(key.get_ref()) => {
                Err(self.error(key.span(), out_of_range(key.get_ref(), &range)))
            }
            _ => Ok(key.map(|key| *key.get_ref())),
        }
    }

    pub(super) fn uri(&self, key: &Spanned<String>) -> Result<FaceUri, ConfigError> {
        FaceUri::resolve(key.get_ref()).map_err(|error| self.error(key.span(), error))
    }

    pub(super) fn prefix(&self, key: &Spanned<String>) -> Result<NameBuf, ConfigError> {
        prefix(key.get_ref()).map_err(|why| self.error(key.span(), why))
    }
}

pub(super) fn out_of_range<T: Display>(value: &T, range: &RangeInclusive<T>) -> String {
    format!("{value} is out of range; choose from {} to {}", range.start(), range.end())
}

pub(super) fn prefix(text: &str) -> Result<NameBuf, String> {
    let name: NameBuf = text.parse().map_err(|error| format!("{error}"))?;
    match name.as_name().len() {
        ..=MAX_PREFIX_COMPONENTS if name.as_name().as_bytes().len() <= MAX_PREFIX_BYTES => Ok(name),
        _ => Err(format!(
            "a prefix has at most {MAX_PREFIX_COMPONENTS} components and {MAX_PREFIX_BYTES} bytes"
        )),
    }
}

/// Reads the URI of a next hop, and refuses one that no face can be made to.
pub(super) fn upstream(text: &str, listen: &[FaceUri]) -> Result<FaceUri, String> {
    match FaceUri::resolve(text).map_err(|error| error.to_string())? {
        uri @ (FaceUri::Udp(_) | FaceUri::Tcp(_) | FaceUri::Unix(_)) if listen.contains(&uri) => {
            Err(format!("{uri} is this node's own address; name the next forwarder"))
        }
        FaceUri::Udp(to) | FaceUri::Tcp(to) if to.ip().is_unspecified() || to.port() == 0 => {
            Err(format!("nothing can be sent to {to}; name the next forwarder's host and port"))
        }
        uri @ (FaceUri::Fd(_) | FaceUri::WebSocketClient(_) | FaceUri::Dev(_)) => {
            Err(format!("no face can be made to {uri}; name the next forwarder's address"))
        }
        uri => Ok(uri),
    }
}

/// Reads `HOST:PORT`, or the URL of a page there. Of a host's addresses an IPv4 one is taken, so
/// that `localhost` finds a node at [`DEFAULT_METRICS`](super::DEFAULT_METRICS).
pub fn http_address(text: &str) -> Option<SocketAddr> {
    let authority = text.trim().trim_start_matches("http://").split('/').next()?;
    authority.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6)
}
