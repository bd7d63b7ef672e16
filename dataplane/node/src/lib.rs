//! What a node is told about itself, by its configuration file or by the simulator.
//!
//! The engine and the caching schemes both read it. Programs use it through `poolcache-dataplane`.
//!
//! ```
//! use poolcache_node::NodeInfo;
//! use poolcache_node::pool::{Member, Pool};
//! use poolcache_wire::NameBuf;
//!
//! let mut node = NodeInfo::named("a");
//! node.pool = Some(Pool::new(vec![Member::new("a", 1.0, None), Member::new("b", 2.0, None)])?);
//!
//! let name: NameBuf = "/example".parse()?;
//! let owner = node.domain().and_then(|pool| pool.owner(name.as_name()));
//! assert!(matches!(owner.map(Member::name), Some("a" | "b")));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod info;
pub mod pool;
mod prefix;
pub mod sensors;

pub use info::{Neighbour, NodeInfo, Role};
pub use prefix::{node_of, node_prefix};
