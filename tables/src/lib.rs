//! The FIB, PIT and content store of an NDN forwarder.
//!
//! Each worker owns one shard of the PIT and the content store, which a [`Capacity`], a [`Policy`]
//! and [`PitLimits`] configure. The [`policy`] module shows how to write a policy. The [`Fib`] is
//! shared: every worker reads it without locks while a [`FibWriter`] changes it. No table does
//! I/O or reads a clock.
//!
//! ```
//! use poolcache_tables::{FaceId, FibWriter, NextHop};
//! use poolcache_wire::NameBuf;
//!
//! let (prefix, name): (NameBuf, NameBuf) = ("/example".parse()?, "/example/video".parse()?);
//! let hop = NextHop { face: FaceId::remote(256), cost: 10 };
//!
//! let mut writer = FibWriter::new();
//! let fib = writer.fib();
//! writer.set_route(prefix.as_name(), &[hop]);
//! assert_eq!(fib.view().route(name.as_name()).hops, [hop]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bounded;
mod cached;
mod capacity;
mod dead_nonces;
mod deprecated;
mod face;
mod fib;
mod hash;
mod index;
mod memory;
mod name_entry;
mod overhead;
mod pit;
pub mod policy;
mod replay_window;
mod shard;
mod store;
#[doc(hidden)]
pub mod system;
mod time;

pub use bounded::BoundedMap;
pub use cached::{Cached, Stamp};
pub use capacity::{Capacity, CapacityError};
#[doc(hidden)]
#[allow(deprecated)]
pub use deprecated::NodeId;
pub use face::{FaceId, LinkType};
pub use fib::{Fib, FibEntry, FibView, FibWriter, NextHop, Route, Strategy};
pub use hash::{Key, NameHash, NameHasher};
pub use pit::PitLimits;
pub use policy::Policy;
pub use poolcache_text::UnknownName;
#[doc(hidden)]
pub use replay_window::ReplayWindow;
pub use time::Instant;
// What only the engine uses.
#[doc(hidden)]
pub use {
    dead_nonces::DeadNonces,
    memory::{Lines, prefetch},
    name_entry::NameId,
    pit::{Downstream, Entry, EntryId, InRecord, OutRecord, PitFull, Selector},
    shard::Tables,
};
