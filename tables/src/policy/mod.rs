//! Replacement policies, which choose what leaves a full content store. No built-in one scans the
//! store to decide.
//!
//! To add a policy from your own crate, implement [`ReplacementPolicy`] and name it with
//! [`Policy::new`]:
//!
//! ```
//! use std::collections::BTreeSet;
//!
//! use poolcache_tables::policy::{NewPacket, PacketId, Policy, ReplacementPolicy};
//!
//! #[derive(Default)]
//! struct Lifo(BTreeSet<PacketId>);
//!
//! impl ReplacementPolicy for Lifo {
//!     fn insert(&mut self, id: PacketId, _: &NewPacket<'_>) {
//!         self.0.insert(id);
//!     }
//!
//!     fn remove(&mut self, id: PacketId) {
//!         self.0.remove(&id);
//!     }
//!
//!     fn evict(&mut self) -> Option<PacketId> {
//!         self.0.pop_last()
//!     }
//! }
//!
//! const LIFO: Policy = Policy::new("lifo", "Evicts the newest", |_, _| Box::<Lifo>::default());
//!
//! LIFO.register()?;
//! assert_eq!("lifo".parse::<Policy>()?, LIFO);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// A new built-in policy is one file with an `IntrusivePolicy`, and one line in `Policy::ALL`.
mod adapter;
mod definition;
mod fifo;
mod heap;
mod interface;
mod intrusive;
mod lff;
mod lfu;
mod list;
mod lru;
mod mdmr;
mod random;
mod registry;
mod s3fifo;
mod sieve;
mod size;
mod tlru;

pub use definition::Policy;
pub use interface::{NewPacket, PacketId, ReplacementPolicy};
pub(crate) use intrusive::IntrusivePolicy;
pub use registry::RegisterError;
