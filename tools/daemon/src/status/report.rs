//! The types of the JSON pages `/status` and `/pool`.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::pool::{MemberCounters, MemberState};

/// A node at one moment. Counts run from its start. Management Interests are not requests.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    /// The release of poolcache.
    pub version: String,
    /// How long it has run.
    pub uptime_seconds: f64,
    /// Its memory in RAM.
    pub resident_bytes: u64,
    /// How many threads forward.
    pub workers: usize,
    /// How its sockets are driven.
    pub io: String,
    /// Where it listens.
    pub listen: Vec<String>,
    /// Interests that were hits, aggregated or misses.
    pub requests: u64,
    /// Answered from this node's cache.
    pub hits: u64,
    /// Joined to an Interest that was pending.
    pub aggregated: u64,
    /// Neither a hit nor aggregated.
    pub misses: u64,
    /// `hits` over `requests`.
    pub hit_ratio: f64,
    /// The content store.
    pub cache: CacheStatus,
    /// Packets that entered the engine.
    pub received: Packets,
    /// Packets that left it.
    pub sent: Packets,
    /// What all faces have carried, including closed faces and management traffic.
    pub carried: Traffic,
    /// Interests for management that entered the engine.
    pub management_interests: u64,
    /// Data and Nacks that a pending Interest, or the scheme, was waiting for.
    pub answers: u64,
    /// Pending Interests.
    pub pit_entries: u64,
    /// Pending Interests that got their Data.
    pub satisfied: u64,
    /// Pending Interests that ended without Data.
    pub unsatisfied: u64,
    /// Prefixes with next hops.
    pub fib_entries: u64,
    /// The caching scheme's own counters.
    pub scheme: BTreeMap<String, u64>,
    /// Dropped packets by reason.
    pub drops: BTreeMap<String, u64>,
    /// Management Interests by outcome.
    pub management: BTreeMap<String, u64>,
    /// The open faces.
    pub faces: Vec<FaceSummary>,
    /// The pool, if this node is in one.
    pub pool: Option<PoolStatus>,
}

/// The content store of a node.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct CacheStatus {
    /// The caching scheme.
    pub scheme: String,
    /// The replacement policy.
    pub policy: String,
    /// The limit, if it is in packets.
    pub capacity_packets: Option<u64>,
    /// The limit, if it is in bytes.
    pub capacity_bytes: Option<u64>,
    /// Packets held.
    pub entries: u64,
    /// The size of their buffers.
    pub bytes: u64,
    /// Packets pushed out to make room.
    pub evictions: u64,
    /// Whether new Data is stored.
    pub admit: bool,
    /// Whether stored Data answers Interests.
    pub serve: bool,
}

/// Packets by kind.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Packets {
    pub interests: u64,
    pub data: u64,
    pub nacks: u64,
}

/// Packets by direction.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Traffic {
    pub received: Packets,
    pub sent: Packets,
}

/// One face and its traffic, management included.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[allow(missing_docs)]
pub struct FaceSummary {
    pub id: u64,
    pub remote: String,
    pub local: String,
    pub received: Packets,
    pub sent: Packets,
    pub received_bytes: u64,
    pub sent_bytes: u64,
}

/// A pool as one member sees it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PoolStatus {
    /// The member that reports.
    pub node: String,
    /// Every member that it knows of, itself included, by name.
    pub members: Vec<MemberStatus>,
    /// How often the owners have changed.
    pub changes: u64,
    /// Membership messages that were refused, by reason.
    pub refused: BTreeMap<String, u64>,
}

/// One member of a pool.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MemberStatus {
    /// Its name.
    pub name: String,
    /// Its UDP address.
    pub address: SocketAddr,
    /// Its weight; 0 while it is drained.
    pub weight: u32,
    /// Only a member that is alive owns names.
    pub state: MemberState,
    /// The part of all names that it owns, from 0 to 1.
    pub share: f64,
    /// Its counters: in `/status` only the reporting member's, in `/pool` those of all who answer.
    pub counters: Option<MemberCounters>,
}
