//! Several engines as one forwarder.
//!
//! Workers are symmetric. Each polls its own faces and owns one shard of the names; it forwards its
//! own packets at once and hands the others over, on one single-producer ring for each pair.

mod cpus;
mod doorbell;
mod message;
mod peers;
mod prefixes;
mod ring;
mod worker;

/// The real atomics, or the model checker's.
mod sync {
    #[cfg(loom)]
    pub use loom::sync::atomic::{AtomicBool, AtomicUsize, fence};
    #[cfg(not(loom))]
    pub use std::sync::atomic::{AtomicBool, AtomicUsize, fence};
}

pub use cpus::Cpus;
pub(crate) use message::{Faces, Message};
pub(crate) use peers::Peers;
pub(crate) use prefixes::PendingPrefixes;
pub use worker::{MAX_WORKERS, Worker};
