//! The state and the formats of the cache tiers behind a worker's own shard: other workers' shards,
//! and the pool. The engine's steps that use them are in `forwarder/wait.rs` and `forwarder/pool`.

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
pub(crate) use hot::packets_of;
pub(crate) use leases::{Held, LeaseReply};
pub use links::seal_messages;
pub(crate) use links::{LinkId, Links, Party};
pub(crate) use message::{
    Answer, Flags, Lookup, Message, Request, Store, Subject, Ticket, message_len,
};
pub(crate) use prefixes::PrefixId;
pub(crate) use relay::{RelayHeader, Step};
pub(crate) use waits::{ChosenHop, Fetch, LookupState, Tier, Wait, Waits};

pub(crate) use pool_tier::PoolTier;
