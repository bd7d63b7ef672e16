//! What goes with a message when one worker passes it to another.

use bytemuck::{Pod, Zeroable};
use poolcache_tables::{Instant, NameHash, Stamp};

/// How far a message has come within a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// It is for the shard of the name that was asked for, or for the worker that waits.
    First,
    /// A lookup is to try only this longer name, at that name's shard.
    Longer(NameHash),
    /// A lookup is back at its own name's shard, and the longer name has missed.
    Back,
    /// The Data of a Hit has this stamp, or that of a Store is only to be cached with it.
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
    pub fn new(at: Instant, member: u64, erasures: u64, step: Step) -> Self {
        let (step, words) = match step {
            Step::First => (0, [0; 3]),
            Step::Longer(hash) => (1, [hash.0, 0, 0]),
            Step::Back => (2, [0; 3]),
            Step::Stamped(Stamp { stored_at, fresh_until, tag }) => {
                (3, [stored_at.as_nanos(), fresh_until.as_nanos(), tag])
            }
        };
        Self { at, member, erasures, step, words }
    }

    #[inline]
    pub fn step(&self) -> Step {
        let [first, second, tag] = self.words;
        let [stored_at, fresh_until] = [first, second].map(Instant::from_nanos);
        match self.step {
            0 => Step::First,
            1 => Step::Longer(NameHash(first)),
            2 => Step::Back,
            _ => Step::Stamped(Stamp { stored_at, fresh_until, tag }),
        }
    }
}
