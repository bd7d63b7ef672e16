//! The control plane of a live poolcache node: configuration, the RIB, NFD's management protocol,
//! metrics and pool membership, around the threads that forward.
//!
//! A [`Source`] names a file and flags, and loading it checks them without opening a socket:
//!
//! ```
//! use poolcache_daemon::Source;
//!
//! let source = Source { routes: vec!["/example=udp://192.0.2.1".into()], ..Source::default() };
//! let config = source.load()?;
//! assert!(config.summary().ends_with("routes 1"));
//! # anyhow::Ok(())
//! ```
//!
//! [`run`] then serves with that [`Config`] until the process is told to stop, and
//! [`fetch_status`] reads a running node's counters.

// Each module uses only those in the rows below its own.
//
//   node                 start-up, the control thread's loop, signals, HTTP pages
//   management, status   NFD's management protocol; `/status` and `/metrics`
//   pool                 membership, owners, erasures and shared routes
//   forwarder            faces, workers and tables together; keeps the FIB in step with the RIB
//   rib, workers         routes; the threads that forward
//   config               the file and the flags
//   http, log, strategy  small helpers
//
// `client` stands apart: it reads the pages of a running node, and uses only `status`.

mod client;
mod config;
mod forwarder;
mod http;
mod log;
mod management;
mod node;
mod pool;
mod rib;
pub mod status;
mod strategy;
mod workers;

pub use client::{fetch_pool, fetch_status};
pub use config::{Config, ConfigError, DEFAULT_METRICS, Source, http_address};
pub use node::run;

/// Milliseconds since the Unix epoch.
fn unix_ms() -> u64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}
