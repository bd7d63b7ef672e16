//! The header that a lookup message gets when one worker relays it to another.

use bytemuck::{Pod, Zeroable};
use poolcache_tables::{Instant, NameHash, Stamp};

/// How far a message has come within a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RelayStep {
    /// It is for the shard of the name that was asked for, or for the worker that waits.
    First,
    /// A lookup is to try only this longer name, at that name's shard.
    Longer(NameHash),
    /// A lookup is back at its own name's shard, and the longer name has missed.
    Back,
    /// A Hit's Data has this stamp, or a Store's Data is to be cached with it and ends no lease.
    Stamped(Stamp),
}

/// The fields as they lie in a ring.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct RelayHeader {
    pub at: Instant,
    /// The id of the member that sent the message; 0 for this node.
    pub member: u64,
    /// The sender's checksum of erasures.
    pub erasures: u64,
    step: u64,
    words: [u64; 3],
}

impl RelayHeader {
    #[inline]
    pub fn new(at: Instant, member: u64, erasures: u64, step: RelayStep) -> Self {
        let (step, words) = match step {
            RelayStep::First => (0, [0; 3]),
            RelayStep::Longer(hash) => (1, [hash.0, 0, 0]),
            RelayStep::Back => (2, [0; 3]),
            RelayStep::Stamped(Stamp { stored_at, fresh_until, tag }) => {
                (3, [stored_at.as_nanos(), fresh_until.as_nanos(), tag])
            }
        };
        Self { at, member, erasures, step, words }
    }

    #[inline]
    pub fn step(&self) -> RelayStep {
        let [first, second, tag] = self.words;
        let [stored_at, fresh_until] = [first, second].map(Instant::from_nanos);
        match self.step {
            0 => RelayStep::First,
            1 => RelayStep::Longer(NameHash(first)),
            2 => RelayStep::Back,
            _ => RelayStep::Stamped(Stamp { stored_at, fresh_until, tag }),
        }
    }
}
