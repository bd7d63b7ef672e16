//! What members say to each other, inside an authenticated envelope.
//!
//! Members of the first release must still read these, so variants are only ever added at the end,
//! and are sent only to members whose messages end with a [`Summary`](super::sync::Summary).

use std::net::SocketAddr;

use foca::{Incarnation, Member};
use serde::{Deserialize, Serialize};

use super::identity::Identity;
use super::sync::{Page, PageRequest};
use crate::status::MemberCounters;

/// Members are compared in this many groups, so that a difference costs one group's list.
pub const GROUPS: usize = 32;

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
    /// The sender, and the generation that the receiver needs to outrank its own earlier lives.
    Introduce {
        sender: Identity,
        outrank: u64,
    },
    /// A message of the SWIM library.
    Swim(Vec<u8>),
    /// A ping outside SWIM's round, to a member that leaves Interests unanswered.
    Ping,
    Pong,
    /// Tells a member directly that it is suspected, so that it can object at once.
    Suspected {
        generation: u64,
        incarnation: Incarnation,
    },
    /// The sender is shutting down.
    Leave(Identity),
    /// A checksum of each group of live members; the receiver lists the groups where it differs.
    Digest([[u8; 4]; GROUPS]),
    Roster(Vec<Member<Identity>>),
    Ask {
        id: u64,
        question: Question,
    },
    Answer {
        id: u64,
        answer: Answer,
    },
    PageRequest(PageRequest),
    Page(Page),
}

/// What one member asks of all the others.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Question {
    Counters,
    /// Erase everything under the name with these components.
    Erase(Vec<u8>),
    /// The same, as the erasure with this number in the pool's record.
    NumberedErase(u64, Vec<u8>),
}

impl Question {
    /// The nearest that a member of the first release understands.
    pub fn for_first_release(self) -> Self {
        match self {
            Self::NumberedErase(_, prefix) => Self::Erase(prefix),
            other => other,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Answer {
    Counters(MemberCounters),
    Erased(u64),
}
