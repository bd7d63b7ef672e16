//! The state of one CCC node, and the parameters that size it.

use poolcache_node::NodeInfo;
use poolcache_tables::Instant;
use poolcache_wire::NameBuf;
use smallvec::SmallVec;

use super::control_plane::ControlPlane;
use super::flood_filter::FloodFilter;
use super::holders::HolderTable;
use super::message::CopyStatus;
use crate::iot::codec::Id;
use crate::iot::lifetime::{COPIES, Lifetime};
use crate::iot::timer_map::TimerMap;
use crate::retransmissions::RetransmissionTracker;
use crate::{Param, Params};

pub(super) const BEACON: Param =
    Param::number("beacon", "Seconds between the controller's signs of life", 5.0, (0.05, 1e6));

pub(super) const UPDATES: Param = Param::whole(
    "updates",
    "The most refreshes under way at a router, and the most floods that it tells apart",
    1 << 14,
    (1, 1 << 24),
);

pub(super) struct Ccc {
    pub control: ControlPlane,
    pub lifetime: Lifetime,
    /// This node's copies. Each is due for removal once no update can arrive for it any more.
    pub copies: TimerMap<LocalCopy>,
    /// The content information table: what the nodes of this system hold.
    pub cit: HolderTable,
    /// The changes to this node's cache that wait for the next link-state update.
    pub unannounced: Vec<CopyStatus>,
    /// The serial number of this node's last link-state update. The first is random, so that a
    /// restarted node does not repeat its earlier ones.
    pub serial: Option<u32>,
    pub floods: FloodFilter,
    pub retransmissions: RetransmissionTracker,
    pub updates: TimerMap<PendingUpdate>,
    /// At the controller, the network content table: what each system holds.
    pub nct: HolderTable,
    /// At the controller, the names to offer an update for when they expire.
    pub timers: TimerMap<NameBuf>,
    /// At the controller, the fetches from producers, and whether other Interests wait for each.
    pub fetches: TimerMap<bool>,
    pub counts: Counts,
}

impl Ccc {
    pub fn new(params: &Params, node: &NodeInfo) -> Self {
        let (copies, updates) = (params.count(&COPIES), params.count(&UPDATES));
        Self {
            control: ControlPlane::new(node, params.duration(&BEACON)),
            lifetime: Lifetime::new(params),
            copies: TimerMap::new(copies),
            cit: HolderTable::new(copies),
            unannounced: Vec::new(),
            serial: None,
            floods: FloodFilter::new(updates),
            retransmissions: RetransmissionTracker::default(),
            updates: TimerMap::new(updates),
            nct: HolderTable::new(copies),
            timers: TimerMap::new(copies),
            fetches: TimerMap::new(copies),
            counts: Counts::default(),
        }
    }
}

/// A copy in this node's cache.
pub(super) struct LocalCopy {
    pub name: NameBuf,
    pub since: Instant,
    pub until: Instant,
    /// The copy has answered a request since it was stored.
    pub is_used: bool,
}

impl LocalCopy {
    /// Whether at least half of the copy's lifetime is over. Only then does it take an update.
    pub fn is_past_half_life(&self, now: Instant) -> bool {
        self.until - now <= now - self.since
    }
}

/// An update in progress, at the controller or at a gateway.
#[derive(Default)]
pub(super) struct PendingUpdate {
    /// At the controller, the name to fetch.
    pub name: Option<NameBuf>,
    /// At a gateway, the controller to tell once the first holder wants the update.
    pub offered_by: Option<Id>,
    /// The nodes that have said that they want the update.
    pub recipients: SmallVec<[Id; 4]>,
    /// The new packet and its expiry time, kept for holders that reply late.
    pub fetched: Option<(Vec<u8>, Instant)>,
}

#[derive(Default)]
pub(super) struct Counts {
    pub system_hits: u64,
    pub network_hits: u64,
    pub refreshes: u64,
    pub deleted: u64,
    pub malformed: u64,
}
