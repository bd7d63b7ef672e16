//! A pool of caches, and which member owns a name.
//!
//! The answer depends only on the name and on the members' names and weights. It is the same on
//! every machine and in every release, and when a member comes or goes only its own share moves.

#[doc(hidden)]
pub use poolcache_engine::seal_messages;
pub use poolcache_node::pool::{
    MAX_MEMBERS, Member, Pool, PoolError, PoolSettings, placement_name,
};
