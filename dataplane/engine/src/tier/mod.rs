//! The state and the message formats of the cache tiers behind a worker's own shard: other workers'
//! shards, and the pool. The code that uses them is in `forwarder/lookup.rs`, `forwarder/wait.rs`
//! and `forwarder/pool`.

mod bundle;
mod channel;
mod health;
mod hot;
mod leases;
mod links;
mod message;
mod pool_tier;
mod prefixes;
mod relay;
mod waits;

pub(crate) use bundle::Bundle;
pub(crate) use hot::{HOT_COPY, capacity_in_packets};
pub(crate) use leases::{HeldLookup, LeaseReply};
pub use links::seal_messages;
pub(crate) use links::{LinkId, MemberLinks, Party};
pub(crate) use message::{
    DispatchKey, Lookup, LookupReply, Message, SelectorFlags, ShardRequest, Store, Ticket,
    message_len,
};
pub(crate) use pool_tier::PoolTier;
pub(crate) use prefixes::PrefixId;
pub(crate) use relay::{RelayHeader, RelayStep};
pub(crate) use waits::{ChosenHop, Fetch, LookupState, Tier, Wait, Waits};
