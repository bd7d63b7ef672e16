//! The control plane of a live poolcache node: configuration, the RIB, NFD's management protocol,
//! metrics and pool membership, around the threads that forward.
//!
//! ```no_run
//! use poolcache_daemon::{Source, run};
//!
//! let source = Source { routes: vec!["/example=udp://192.0.2.1".into()], ..Source::default() };
//! run(source.load()?)?;
//! # anyhow::Ok(())
//! ```

mod client;
mod config;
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
