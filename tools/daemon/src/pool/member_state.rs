//! A member's state and counters, as members exchange them and as `/status` shows them.

use std::fmt::{self, Display, Formatter};

use serde::{Deserialize, Serialize};

/// A member's state, as another member sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MemberState {
    /// It answers.
    Alive,
    /// It answers other members, but not this one.
    Unreachable,
    /// It answers nobody, and has a moment to refute the suspicion.
    Suspect,
    /// It left, or did not refute the suspicion.
    Down,
}

impl Display for MemberState {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(["alive", "unreachable", "suspect", "down"][*self as usize])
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
