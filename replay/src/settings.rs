//! How to replay, and why a replay fails.

use poolcache_dataplane::{Capacity, EngineConfig, MAX_WORKERS, Policy};
use poolcache_wire::NameBuf;

/// The largest payload of the stand-in origin. It leaves room for a name of 700 bytes; the origin
/// shortens the payload for a longer one.
const MAX_PAYLOAD: usize = 8040;

/// A worker has at most this many requests outstanding, however wide the window.
const MAX_WORKER_WINDOW: usize = 4096;

/// How to replay.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The size of the whole cache.
    pub capacity: Capacity,
    /// What leaves a full cache.
    pub policy: Policy,
    /// The number of worker threads.
    pub workers: usize,
    /// The most requests outstanding; by default 32 for one worker, and 512 each for more.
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
    /// The seed of the name hash and of policies that draw lots.
    pub seed: u64,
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
        }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), Error> {
        let fault = if !(1..=MAX_WORKERS).contains(&self.workers) {
            format!("the number of workers must be from 1 to {MAX_WORKERS}")
        } else if self.window == Some(0) {
            "the window must be at least 1".into()
        } else if self.loops == 0 {
            "the number of loops must be at least 1".into()
        } else if self.payload > MAX_PAYLOAD {
            format!("the payload must be at most {MAX_PAYLOAD} bytes, to fit in an NDN packet")
        } else {
            return Ok(());
        };
        Err(Error::Setting(fault))
    }

    pub(crate) fn effective_window(&self) -> usize {
        let default = if self.workers == 1 { 32 } else { 512 * self.workers };
        self.window.unwrap_or(default).min(MAX_WORKER_WINDOW * self.workers)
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
