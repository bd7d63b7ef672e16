//! Caching schemes: where Interests look, and where Data stays.
//!
//! A scheme knows only what a real node would: its [configuration](NodeInfo), its packets and its
//! timer. The engine shows it each step of a request with the plain decision filled in, and the
//! scheme changes what it wants to. Per-hop [`HopState`] travels in a link header field that other
//! forwarders ignore, so Data bytes never change. Whatever else a scheme wants done it asks of its
//! [`Context`], and the engine does it after the present packet.

pub use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, HopState, Miss, Plan, Request, Scheme, Sketch, Waiting,
};
pub use poolcache_node::{Neighbour, NodeInfo, Role, node_prefix};
pub use poolcache_schemes::{Need, Param, Params, Placement, SchemeError, SchemeKind};
pub use poolcache_tables::{BoundedMap, Key, NameHash};
