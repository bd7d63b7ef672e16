//! memif 2.0, the shared-memory interface of DPDK and VPP, with one NDN packet a frame.
//!
//! Background threads own the control socket. After a handshake they post ready rings to the
//! workers' mailboxes, so a worker never waits for a peer.

mod channel;
mod client;
mod consumer;
mod interface;
mod interrupt;
mod message;
mod producer;
mod queue;
mod ring;
mod server;

use std::path::PathBuf;
use std::sync::Arc;

use crate::error::Problem;
use crate::uri::Uri;
use crate::{Peer, Queue};
use interface::Interface;

/// The most rings in each direction.
const MAX_RINGS: u16 = 64;

/// The client owns the memory and the server the socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Server,
    Client,
}

struct Config {
    path: PathBuf,
    id: u32,
    role: Role,
    secret: message::Secret,
    /// Rings in each direction: what a client asks for, and the most that a server takes.
    rings: u16,
    ring_size: usize,
    buffer_size: u32,
    /// Whether received frames are lent where they lie.
    trusted: bool,
}

impl Config {
    fn parse(mut uri: Uri<'_>, workers: usize) -> Result<Self, Problem> {
        if !uri.target.starts_with('/') || uri.target.len() > 107 || uri.target.contains('\0') {
            let cure = "give an absolute path of at most 107 bytes, as in memif:///run/ndn.sock";
            return Err(Problem::new("this is not a socket path", cure));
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

/// Held by every half of every queue; the last one closes the interface.
struct Handle {
    interface: Arc<Interface>,
    _listener: Option<Arc<server::Listener>>,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.interface.close();
    }
}

pub fn open(uri: Uri<'_>, workers: usize) -> Result<Vec<Queue>, Problem> {
    let config = Config::parse(uri, workers)?;
    let interface = Arc::new(Interface::new(config, workers).map_err(Problem::resources)?);
    let listener = match interface.config.role {
        Role::Server => Some(server::listen(&interface)?),
        Role::Client => client::start(&interface).map(|()| None)?,
    };
    let handle = Arc::new(Handle { interface, _listener: listener });
    let queue = |worker| Queue {
        rx: Box::new(queue::Rx::new(handle.clone(), worker)),
        tx: Box::new(queue::Tx::new(handle.clone(), worker)),
        remote: Peer::Memif,
    };
    Ok((0..workers).map(queue).collect())
}
