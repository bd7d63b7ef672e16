//! The NDN forwarding engine, and the workers that share one node's names between threads.
//!
//! The engine knows the [`Scheme`](scheme::Scheme) trait and no scheme. Programs use it through
//! `poolcache-dataplane`, which adds the schemes. To read how a packet is forwarded, start at
//! `forwarder/interest.rs`.
//!
//! ```
//! use poolcache_engine::{DropReason, Engine, EngineConfig, Frame, Output};
//! use poolcache_tables::{FaceId, FibWriter, Instant};
//! use poolcache_wire::LinkHeader;
//!
//! struct Discard;
//! impl Output for Discard {
//!     fn send(&mut self, _: FaceId, _: &LinkHeader<'_>, _: &[u8], _: FaceId) {}
//! }
//!
//! let mut engine = Engine::new(&EngineConfig::default(), FibWriter::new().fib());
//! engine.receive(&[Frame::new(FaceId::remote(256), Instant::ZERO, b"\x05\x01")], &mut Discard);
//! assert_eq!(engine.counters().drops[DropReason::Malformed], 1);
//! ```

mod config;
mod counters;
mod engine;
mod forwarder;
mod io;
pub mod scheme;
mod tier;
mod worker;
mod workers;

pub use config::{EngineConfig, MAX_WORKERS};
pub use counters::{Counters, DropReason, Drops, Usage};
pub use engine::Engine;
pub use io::{BURST, Event, Frame, Output, Recall, Stage};
#[doc(hidden)]
pub use tier::seal_messages;
pub use worker::Worker;
pub use workers::Cpus;
