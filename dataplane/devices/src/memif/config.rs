//! The options of a `memif://` URI.

use std::path::PathBuf;

use super::message;
use crate::error::SetupError;
use crate::uri::Uri;

/// The most rings in each direction.
pub const MAX_RINGS: u16 = 64;

/// The client owns the memory and the server the socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Server,
    Client,
}

pub struct MemifConfig {
    pub path: PathBuf,
    pub id: u32,
    pub role: Role,
    pub secret: message::Secret,
    /// Rings in each direction: what a client asks for, and the most that a server takes.
    pub rings: u16,
    pub ring_size: usize,
    pub buffer_size: u32,
    /// Whether received frames are lent where they lie.
    pub trusted: bool,
}

impl MemifConfig {
    pub fn parse(mut uri: Uri<'_>, workers: usize) -> Result<Self, SetupError> {
        if !uri.target.starts_with('/') || uri.target.len() > 107 || uri.target.contains('\0') {
            let cure = "give an absolute path of at most 107 bytes, as in memif:///run/ndn.sock";
            return Err(SetupError::new("this is not a socket path", cure));
        }
        let role = uri.take("role", "server or client", |role| match role {
            "server" => Some(Role::Server),
            "client" => Some(Role::Client),
            _ => None,
        })?;
        let role = role.unwrap_or(Role::Server);
        let most = u32::from(MAX_RINGS);
        let usual = if role == Role::Server { most } else { workers.min(most as usize) as u32 };
        let config = Self {
            path: uri.target.into(),
            id: uri.number("id", 0..=u32::MAX)?.unwrap_or(0),
            role,
            secret: uri.take("secret", "at most 23 bytes", message::secret)?.unwrap_or_default(),
            rings: uri.number("queues", 1..=most)?.unwrap_or(usual) as u16,
            ring_size: uri.ring_size()?,
            buffer_size: uri.number("buffer", 256..=32768)?.unwrap_or(2048),
            trusted: uri
                .take("trusted", "true or false", |value| value.parse().ok())?
                .unwrap_or(false),
        };
        uri.finish()?;
        Ok(config)
    }
}
