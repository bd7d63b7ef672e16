//! Network maps: readers, generators, roles, pools, shortest paths and a layout for drawing.
//!
//! ```
//! use poolcache_topology::{Hosts, Pools, Role, parse};
//!
//! let mut map = parse("a b 5\nb c 7\n")?;
//! map.keep_largest_part();
//! map.complete_roles(Hosts::default())?;
//! map.choose_pools(Pools::Given, 6);
//! assert_eq!(map.with_role(Role::Router).count(), 3);
//! assert_eq!(map.with_role(Role::Consumer).count(), 2);
//! # Ok::<(), poolcache_topology::Error>(())
//! ```

mod centrality;
mod components;
mod error;
mod generate;
mod graph;
mod layout;
mod limits;
mod paths;
mod pools;
mod read;
mod roles;
#[doc(hidden)]
pub mod units;

pub use error::Error;
pub use generate::{Generator, Geometric, Grid, Line, Systems, TransitStub, Tree};
pub use graph::{Link, LinkId, Node, NodeId, Outage, Position, Role, Topology};
pub use paths::{Paths, Step};
pub use pools::{Pool, Pools};
pub use read::parse;
pub use roles::Hosts;
