//! This node's part in a pool of caches.
//!
//! The gossip thread (`gossip`) talks to the other members. It runs the membership protocol
//! (`membership`, `digest`), sends queries (`queries`) and transfers larger state (`sync`), in
//! signed messages (`message`, `auth`).
//!
//! On the control thread, [`PoolMember`] acts on what the gossip thread reports (`channel`). It
//! tells the engines who owns which names (`owners`), applies erasures (`erase`, `erasure_log`) and
//! installs the other members' routes (`shared_routes`).

mod auth;
mod channel;
#[cfg(test)]
mod damage;
mod digest;
mod erase;
mod erasure_log;
mod gossip;
mod identity;
mod member;
mod member_state;
mod membership;
mod message;
mod owners;
mod path_mtu;
mod queries;
mod shared_routes;
mod silence;
#[cfg(test)]
mod simulation;
mod sync;

pub use channel::PoolEvent;
pub use member::{EraseResult, PoolMember, QueryResult, counters};
pub use member_state::{MemberCounters, MemberState};
pub use message::QueryId;
