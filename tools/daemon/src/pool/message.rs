//! The messages between members. `auth` signs each one.
//!
//! Members of the first release must still read these, so variants are only ever added at the end,
//! and are sent only to members whose messages end with a [`Trailer`](super::sync::Trailer).

use std::net::SocketAddr;

use foca::{Incarnation, Member};
use serde::{Deserialize, Serialize};

use super::identity::Identity;
use super::member_state::MemberCounters;
use super::sync::{Chunk, ChunkRequest};

/// Member lists are compared in this many hash buckets, so that a difference costs one bucket's
/// list.
pub const BUCKETS: usize = 32;

/// Chosen by the member that sends a query, and repeated in the replies.
pub type QueryId = u64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message {
    /// The sender's address. The datagram's source is not signed, so answers go here.
    pub from: SocketAddr,
    pub body: Body,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Body {
    /// Asks whoever has an address to introduce itself.
    Hello,
    /// The sender, and the generation that the receiver needs to supersede its earlier processes.
    Introduce {
        sender: Identity,
        min_generation: u64,
    },
    /// A message of the SWIM library.
    Swim(Vec<u8>),
    /// A ping outside SWIM's round, to a member that leaves Interests unanswered.
    Ping,
    Pong,
    /// Tells a member directly that it is suspected, so that it can refute that at once.
    Suspected {
        generation: u64,
        incarnation: Incarnation,
    },
    /// The sender is shutting down.
    Leave(Identity),
    /// A checksum of each bucket of live members; the receiver lists the buckets where it differs.
    Digest([[u8; 4]; BUCKETS]),
    /// Live members that the receiver may not know of.
    Members(Vec<Member<Identity>>),
    Query {
        id: QueryId,
        query: Query,
    },
    Reply {
        id: QueryId,
        reply: Reply,
    },
    ChunkRequest(ChunkRequest),
    Chunk(Chunk),
}

/// What one member asks of all the others.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Query {
    Counters,
    /// Erase everything under the name with these components.
    Erase(Vec<u8>),
    /// The same, as the erasure with this number in the erasure log.
    NumberedErase(u64, Vec<u8>),
}

impl Query {
    /// The closest query that a member of the first release understands.
    pub fn for_first_release(self) -> Self {
        match self {
            Self::NumberedErase(_, prefix) => Self::Erase(prefix),
            other => other,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Reply {
    Counters(MemberCounters),
    Erased(u64),
}
