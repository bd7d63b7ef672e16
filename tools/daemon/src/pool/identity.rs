//! A member's identity, as the other members know it.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::config::MemberName;

/// A random number that a process draws once. Messages are addressed to it, so none that was sent
/// to an earlier process can be replayed to this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SessionId(pub [u8; 8]);

impl SessionId {
    /// Whichever process has the address now.
    pub const ANY: Self = Self([0; 8]);

    pub fn number(self) -> u64 {
        u64::from_le_bytes(self.0)
    }
}

/// One process of a member: its address and its session.
pub type Peer = (SocketAddr, SessionId);

/// A member, as SWIM tracks it. SWIM never revives an identity that it has declared down, so a
/// member that hears this of itself rejoins with a higher generation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    pub address: SocketAddr,
    pub session: SessionId,
    /// Starts at the Unix time in milliseconds, so that a restarted process supersedes the last
    /// one.
    pub generation: u64,
    pub name: MemberName,
    pub weight: u32,
}

impl Identity {
    pub fn peer(&self) -> Peer {
        (self.address, self.session)
    }
}

impl foca::Identity for Identity {
    type Addr = SocketAddr;

    fn renew(&self) -> Option<Self> {
        Some(Self { generation: self.generation.checked_add(1)?, ..self.clone() })
    }

    fn addr(&self) -> SocketAddr {
        self.address
    }

    fn win_addr_conflict(&self, other: &Self) -> bool {
        (self.generation, self.session.0) > (other.generation, other.session.0)
    }
}
