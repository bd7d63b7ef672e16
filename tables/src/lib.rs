//! The FIB, PIT and content store of an NDN forwarder.
//!
//! [`Tables`] is one shard of the PIT and the content store, and has one owner. The [`Fib`] is
//! shared: every worker reads it without locks while a [`FibWriter`] changes it. No table does
//! I/O or reads a clock.

mod bounded;
mod capacity;
mod dead_nonces;
mod face;
mod fib;
mod hash;
mod index;
mod memory;
mod name_entry;
mod overhead;
mod pit;
mod policy;
mod replay_window;
mod shard;
mod store;
pub mod system;
mod time;

pub use bounded::BoundedMap;
pub use capacity::{Capacity, CapacityError};
pub use dead_nonces::DeadNonces;
pub use face::{FaceId, LinkType};
pub use fib::{Fib, FibEntry, FibView, FibWriter, NextHop, Route, Strategy};
pub use hash::{Key, NameHash, NameHasher};
pub use memory::{Lines, prefetch};
pub use name_entry::NodeId;
pub use pit::quota::PitLimits;
pub use pit::{Downstream, Entry, EntryId, InRecord, OutRecord, PitFull, Selector};
pub use policy::Policy;
pub use poolcache_text::UnknownName;
#[doc(hidden)]
pub use replay_window::ReplayWindow;
pub use shard::Tables;
pub use store::{Cached, Stamp};
pub use time::Instant;
