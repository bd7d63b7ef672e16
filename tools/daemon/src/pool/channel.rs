//! What the control thread and the pool's own threads send each other.

use std::collections::BTreeMap;
use std::sync::Arc;

use crossbeam_channel::Sender;
use poolcache_dataplane::FaceId;
use poolcache_dataplane::pool::Pool;

use super::identity::{Identity, Peer};
use super::member_state::MemberState;
use super::message::{Query, QueryId, Reply};
use super::sync::{Snapshot, Topic, Version};
use crate::config::{MemberName, PoolConfig};

/// From the control thread to the gossip thread.
pub enum GossipCommand {
    /// Send this query to every member.
    Query(QueryId, Query),
    Reply(Peer, QueryId, Reply),
    /// Offer this snapshot from now on.
    Publish(Topic, Version, Arc<[u8]>),
    /// An erasure log that came as a [`PoolEvent::Snapshot`] has been applied.
    LogMerged,
    Reconfigure(PoolConfig),
    /// Watch these faces to members for silence.
    Watch(Vec<FaceId>),
    Leave,
}

/// The control thread's handle to the gossip thread.
#[derive(Clone)]
pub struct GossipHandle(pub Sender<GossipCommand>);

impl GossipHandle {
    pub fn send(&self, command: GossipCommand) {
        // The gossip thread ends only when the node does.
        let _ = self.0.send(command);
    }
}

/// From the pool's threads to the control thread.
pub enum PoolEvent {
    /// Every member, this one first.
    Members(Vec<MemberView>),
    /// A recent list of members, with its table of owners filled.
    OwnerTable(Pool),
    /// Another member's query, which needs a [`GossipCommand::Reply`].
    Query(Peer, QueryId, Query),
    Snapshot(Snapshot),
    /// A query of this member has ended.
    Replies(QueryId, Replies),
    /// The node cannot stay in the pool, and must end.
    Failed(anyhow::Error),
}

/// The reply of each member that was queried, or `None` if it did not reply in time.
pub type Replies = BTreeMap<MemberName, Option<Reply>>;

/// A member as this one sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemberView {
    pub identity: Identity,
    pub state: MemberState,
    /// The member runs the scheme `pool`.
    pub takes_lookups: bool,
}

impl MemberView {
    /// Whether this is `peer`, and it is not down.
    pub fn is_running(&self, peer: Peer) -> bool {
        self.identity.peer() == peer && self.state != MemberState::Down
    }
}
