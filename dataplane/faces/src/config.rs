//! The settings that hold for all faces.

use std::fmt;
use std::num::NonZeroU64;
use std::str::FromStr;
use std::time::{Duration, Instant};

use crate::Error;

/// How sockets are read and written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Io {
    /// What the variable `POOLCACHE_IO` says; without it io_uring if the kernel allows, else epoll.
    #[default]
    Auto,
    /// io_uring, or an error.
    Uring,
    /// epoll with batched calls.
    Epoll,
}

impl FromStr for Io {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text {
            "auto" => Ok(Self::Auto),
            "io_uring" | "io-uring" | "uring" => Ok(Self::Uring),
            "epoll" => Ok(Self::Epoll),
            _ => Err(Error::Setting(format!(
                "{text:?} is no way to do I/O; use auto, io_uring or epoll"
            ))),
        }
    }
}

impl fmt::Display for Io {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::Uring => "io_uring",
            Self::Epoll => "epoll",
        })
    }
}

/// What each non-local on-demand peer may do in a second. A tenth of it may come at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RateLimit {
    /// Frames taken from it.
    pub packets_in: Option<NonZeroU64>,
    /// Bytes sent to it.
    pub bytes_out: Option<NonZeroU64>,
}

/// The bounds on faces and their queues. Each kind of face has its own, so that a flood of one
/// kind leaves room for the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Accepted local connections, and again accepted non-local ones.
    pub connections: usize,
    /// On-demand datagram peers.
    pub peers: usize,
    /// Faces made by [`Faces::create`](crate::Faces::create).
    pub created: usize,
    /// Bytes that wait to be written to one stream.
    pub queue_bytes: usize,
    /// Bytes that wait for all streams together, beyond the 32 KiB that each may always have.
    pub total_queue_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 1024,
            peers: 4096,
            created: 2048,
            queue_bytes: 8 << 20,
            total_queue_bytes: 32 << 20,
        }
    }
}

impl Limits {
    pub(crate) fn faces(&self) -> usize {
        self.connections.saturating_mul(2).saturating_add(self.peers).saturating_add(self.created)
    }
}

/// The settings of [`Faces::start`](crate::Faces::start).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    /// How many reactors there are.
    pub workers: usize,
    /// How sockets are read and written.
    pub io: Io,
    /// The moment that the times of frames count from.
    pub epoch: Instant,
    /// Whether UDP uses segmentation and receive offload.
    pub udp_offload: bool,
    /// Whether WebSocket faces from this host are local. Any web page can open one.
    pub websocket_local: bool,
    /// Whether new faces mark congestion.
    pub congestion_marking: bool,
    /// How long an on-demand datagram peer, or a non-local connection that has never sent a
    /// frame, may be silent.
    pub idle_timeout: Duration,
    /// The permissions of a Unix socket file.
    pub unix_mode: u32,
    /// The limit for each non-local on-demand peer.
    pub rate_limit: RateLimit,
    /// The bounds on faces and queues.
    pub limits: Limits,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            workers: 1,
            io: Io::Auto,
            epoch: Instant::now(),
            udp_offload: true,
            websocket_local: false,
            congestion_marking: true,
            idle_timeout: Duration::from_secs(600),
            unix_mode: 0o666,
            rate_limit: RateLimit::default(),
            limits: Limits::default(),
        }
    }
}

impl Config {
    const MAX_WORKERS: usize = 256;
    const MAX_FACES: usize = 1 << 20;

    /// Checks the settings without opening anything.
    pub fn check(&self) -> Result<(), Error> {
        let cause = if !(1..=Self::MAX_WORKERS).contains(&self.workers) {
            format!("there must be 1 to {} workers, not {}", Self::MAX_WORKERS, self.workers)
        } else if self.limits.faces() > Self::MAX_FACES {
            format!("the limits allow more than {} faces; lower them", Self::MAX_FACES)
        } else if self.idle_timeout.is_zero() {
            "the idle time-out must be longer than 0".to_owned()
        } else if self.unix_mode > 0o777 {
            format!("{:#o} is no mode for a socket file; use one like 0o660", self.unix_mode)
        } else {
            return Ok(());
        };
        Err(Error::Setting(cause))
    }
}
