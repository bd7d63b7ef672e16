//! What connects the workers of one node.
//!
//! Workers are symmetric. Each polls its own faces and owns one shard of the names; it forwards its
//! own packets at once and hands the others over, on one single-producer ring for each pair.

mod cpus;
mod message;
mod outboxes;
mod parker;
mod prefixes;
mod ring;
mod status;
mod sync;

pub use cpus::Cpus;
pub(crate) use message::{PrefixSearch, ServedFaces, WorkerMessage};
pub(crate) use outboxes::Outboxes;
pub(crate) use prefixes::PendingPrefixes;
pub(crate) use ring::{Consumer, ring};
pub(crate) use status::WorkerStatus;
