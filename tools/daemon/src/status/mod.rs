//! What a running node reports: the JSON of `/status`, from which `/metrics` is made too.

mod metrics;

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

pub(crate) use metrics::{CONTENT_TYPE as METRICS_TYPE, render as metrics};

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
    /// Neither.
    pub misses: u64,
    /// `hits` over `requests`.
    pub hit_ratio: f64,
    /// The content store.
    pub cache: CacheStatus,
    /// Packets that entered the engine.
    pub received: Packets,
    /// Packets that left it.
    pub sent: Packets,
    /// What all faces have carried, with closed ones and the way to management.
    pub carried: Traffic,
    /// Interests for management that entered the engine.
    pub management_interests: u64,
    /// Data and Nacks that a pending Interest, or the scheme, had a use for.
    pub answers: u64,
    /// Pending Interests.
    pub pit_entries: u64,
    /// Pending Interests that got their Data.
    pub satisfied: u64,
    /// Pending Interests that did not.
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

/// How a member stands, seen from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MemberState {
    /// It answers.
    Alive,
    /// It answers other members, but not this one.
    Unreachable,
    /// It answers nobody, and has a moment to object.
    Suspect,
    /// It left, or did not object.
    Down,
}

impl Display for MemberState {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(["alive", "unreachable", "suspect", "down"][*self as usize])
    }
}

impl Status {
    pub(crate) fn member_counters(&self) -> MemberCounters {
        let count = |name| self.scheme.get(name).copied().unwrap_or(0);
        MemberCounters {
            requests: count("entered"),
            local_hits: count("local_hits") + count("near_hits"),
            redirected: count("redirects"),
            fallbacks: count("fallbacks"),
            remote_requests: count("remote_requests"),
            remote_hits: count("remote_hits"),
            entries: self.cache.entries,
            bytes: self.cache.bytes,
        }
    }
}

/// What a member has done for the pool.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct MemberCounters {
    /// Interests that entered the pool here.
    pub requests: u64,
    /// Those of them that its own cache answered.
    pub local_hits: u64,
    /// Those of them that it looked up at their owner, or under `poolcache` sent there.
    pub redirected: u64,
    /// Those of the latter that it then forwarded elsewhere, as the owner failed them.
    pub fallbacks: u64,
    /// Lookups and Interests that other members sent to it.
    pub remote_requests: u64,
    /// Those of them that its cache answered.
    pub remote_hits: u64,
    /// Packets in its cache.
    pub entries: u64,
    /// Their size.
    pub bytes: u64,
}
