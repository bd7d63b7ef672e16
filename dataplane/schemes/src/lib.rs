//! The built-in caching schemes, one in each file, and the registry that finds a scheme by its name.
//!
//! The basic schemes are at the top of `src/`, the schemes of the caching survey are in `survey/`,
//! and those for sensor data are in `iot/`. A new scheme is one file, and one line in the list of
//! its folder; the list of the basic ones is in `registry.rs`.
//!
//! Programs use this crate through `poolcache-dataplane`.
//!
//! ```
//! use poolcache_node::NodeInfo;
//! use poolcache_schemes::SchemeKind;
//!
//! let (kind, params) = SchemeKind::parse("prob:p=0.2", &[])?;
//! let scheme = (kind.build)(&params, &NodeInfo::named("a"));
//! assert!(!scheme.is_inert());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod betweenness;
mod bounds;
mod consumer_cache;
mod edge;
mod hop_state;
pub mod iot;
mod kind;
mod lcd;
mod lce;
mod need;
mod none;
mod param;
mod peers;
mod pool;
mod poolcache;
mod probcache;
mod registry;
mod retransmissions;
mod survey;

pub use kind::{Placement, SchemeKind};
pub use need::Need;
pub use param::{Param, Params, SchemeError};
