//! How to replay, and why a replay fails.

use poolcache_dataplane::scheme::{Params, SchemeKind};
use poolcache_dataplane::{Capacity, EngineConfig, MAX_WORKERS, Policy};
use poolcache_wire::NameBuf;

use crate::faces::MAX_MEMBERS;

/// The largest payload of the origin's Data. It leaves room for a name of 700 bytes; the origin
/// shortens the payload for a longer one.
const MAX_PAYLOAD: usize = 8040;

/// A worker has at most this many requests outstanding, however wide the window.
const MAX_WORKER_WINDOW: usize = 4096;

/// The most bytes of Data in a pool's window, because all of it may pass between two workers of one
/// member at once.
const MAX_POOL_WINDOW_BYTES: usize = 4 << 20;

/// The most engines of a pool, over all its members and workers.
const MAX_ENGINES: usize = 4096;

/// The built-in schemes that need no topology.
const BUILT_IN_SCHEMES: [&str; 3] = ["pool", "poolcache", "lce"];

/// The schemes that a replay can run, as a list for a message.
fn scheme_names() -> String {
    let registered = SchemeKind::all().filter(|kind| !kind.is_built_in()).map(|kind| kind.name);
    Vec::from_iter(BUILT_IN_SCHEMES.into_iter().chain(registered)).join(", ")
}

/// How to replay.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The size of the whole cache; in a pool, of each member's.
    pub capacity: Capacity,
    /// The replacement policy.
    pub policy: Policy,
    /// The number of worker threads.
    pub workers: usize,
    /// The most requests outstanding; by default 32 for one worker and 512 each for more, and in a
    /// pool 256 for each member's worker.
    pub window: Option<usize>,
    /// Routes to the origin beside the default route.
    pub prefixes: Vec<NameBuf>,
    /// How often to play the trace. More than once keeps it in memory.
    pub loops: u64,
    /// The payload of the origin's Data, in bytes.
    pub payload: usize,
    /// Whether to time each stage, which adds a little to the cost.
    pub stages: bool,
    /// Whether to pin each worker to a CPU.
    pub pin: bool,
    /// The seed of the name hash and of randomised policies.
    pub seed: u64,
    /// The number of members, if the trace is played through a pool.
    pub pool: Option<usize>,
    /// `pool`, `poolcache`, `lce` or a [registered](SchemeKind::register) scheme, with any
    /// parameters as in `pool:near=64`. By default `pool` in a pool, and otherwise `lce`.
    pub scheme: Option<String>,
    /// Whether to compare a pool with the same nodes as independent caches. That second replay is
    /// not timed.
    pub compare_apart: bool,
}

impl Default for Settings {
    fn default() -> Self {
        let EngineConfig { capacity, policy, .. } = EngineConfig::default();
        Self {
            capacity,
            policy,
            workers: 1,
            window: None,
            prefixes: Vec::new(),
            loops: 1,
            payload: 100,
            stages: false,
            pin: true,
            seed: 1,
            pool: None,
            scheme: None,
            compare_apart: true,
        }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), Error> {
        let fault = if !(1..=MAX_WORKERS).contains(&self.workers) {
            format!("the number of workers must be from 1 to {MAX_WORKERS}")
        } else if self.pool.is_some_and(|members| !(1..=MAX_MEMBERS).contains(&members)) {
            format!("a pool has from 1 to {MAX_MEMBERS} members; leave --pool out for a lone node")
        } else if self.members() * self.workers > MAX_ENGINES {
            format!("members times workers must be at most {MAX_ENGINES}")
        } else if self.window == Some(0) {
            "the window must be at least 1".into()
        } else if self.loops == 0 {
            "the number of loops must be at least 1".into()
        } else if self.payload > MAX_PAYLOAD {
            format!("the payload must be at most {MAX_PAYLOAD} bytes, to fit in an NDN packet")
        } else {
            return self.scheme().map(drop);
        };
        Err(Error::Setting(fault))
    }

    pub(crate) fn members(&self) -> usize {
        self.pool.unwrap_or(1)
    }

    pub(crate) fn scheme(&self) -> Result<(SchemeKind, Params), Error> {
        let text =
            self.scheme.as_deref().unwrap_or(if self.pool.is_some() { "pool" } else { "lce" });
        let name = text.split(':').next().unwrap_or_default().trim();
        let refuse = |cause| Error::Setting(format!("{cause}; replay runs {}", scheme_names()));
        let kind: SchemeKind =
            name.parse().map_err(|_| refuse(format!("there is no scheme {name:?}")))?;
        if kind.is_built_in() && !BUILT_IN_SCHEMES.contains(&kind.name) {
            return Err(refuse(format!(
                "scheme {kind} needs a network, so use `poolcache sim --scheme {kind}`"
            )));
        }
        let scheme =
            SchemeKind::parse(text, &[]).map_err(|error| Error::Setting(error.to_string()))?;
        let fault = if kind.is_built_in() && kind.name != "lce" && self.pool.is_none() {
            format!("scheme {kind} needs members; add --pool 4, or use lce for a lone node")
        } else if self.workers > 1 && !kind.is_shardable {
            format!(
                "scheme {kind} must see every name, and each of several workers sees only some; \
                 use --workers 1"
            )
        } else {
            return Ok(scheme);
        };
        Err(Error::Setting(fault))
    }

    pub(crate) fn effective_window(&self) -> usize {
        let default = match (self.pool, self.workers) {
            (Some(members), workers) => 256 * members * workers,
            (None, 1) => 32,
            (None, workers) => 512 * workers,
        };
        let window = self.window.unwrap_or(default).min(MAX_WORKER_WINDOW * self.workers);
        match self.pool.is_some() && self.workers > 1 {
            true => window.min(MAX_POOL_WINDOW_BYTES / (self.payload + 256)),
            false => window,
        }
    }
}

/// Why a replay failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range.
    #[error("{0}")]
    Setting(String),
    /// The trace cannot be read.
    #[error(transparent)]
    Trace(#[from] poolcache_traces::Error),
    /// The trace has to stay in memory, and does not fit.
    #[error("the encoded trace does not fit in memory; replay it once, or replay a part of it")]
    TooLarge,
    /// A worker's thread cannot be started.
    #[error("cannot start a worker: {0}")]
    Thread(#[from] std::io::Error),
    /// Requests went unanswered, which is a fault of the engine.
    #[error("the engine stopped answering requests")]
    Stalled,
}
