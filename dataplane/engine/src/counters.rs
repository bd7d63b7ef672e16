//! What an engine counts. Each worker has its own counters; add them up for the node.

use std::iter::Sum;
use std::ops::{AddAssign, Index, IndexMut};

use poolcache_wire::Error;

macro_rules! drop_reasons {
    ($($(#[$doc:meta])* $reason:ident $name:literal,)*) => {
        /// Why the engine dropped a packet.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum DropReason {
            $($(#[$doc])* $reason,)*
        }

        impl DropReason {
            /// Every reason.
            pub const ALL: &[Self] = &[$(Self::$reason),*];

            /// The name in reports and metrics.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$reason => $name,)*
                }
            }
        }
    };
}

drop_reasons! {
    /// It breaks the packet format.
    Malformed "malformed",
    /// It is an Interest in the obsolete format v0.2.
    FormatV02 "interest_format_v0.2",
    /// It is longer than a packet may be, or would be with the changes that forwarding makes.
    TooLarge "too_large",
    /// It is a fragment that contradicts itself or the others.
    BadFragment "bad_fragment",
    /// Some of its fragments did not come in time.
    Incomplete "incomplete_fragments",
    /// Its hop limit is spent.
    HopLimit "hop_limit",
    /// It is a request with one hop left, which cannot go on to another machine.
    LastHop "last_hop",
    /// It is under /localhost and came from another machine.
    Scope "scope",
    /// It names a next hop, which its face may not do.
    NextHopRefused "next_hop_refused",
    /// It has a duplicate nonce; a Nack goes back.
    Loop "loop",
    /// It has no next hop.
    NoRoute "no_route",
    /// Its face has used its share of the PIT; a Nack goes back.
    PitFull "pit_full",
    /// It is Data that its face was not asked for.
    Unsolicited "unsolicited_data",
    /// It is a Nack that matches no Interest last sent on its face.
    UnexpectedNack "unexpected_nack",
    /// The worker that it was meant for is too far behind.
    WorkerBehind "worker_behind",
    /// It is a scheme's control message from a face that is no configured neighbour.
    NotANeighbour "not_a_neighbour",
    /// The caching scheme asked for too much at once.
    SchemeOverrun "scheme_overrun",
    /// It is a bundle of pool messages that no member made for this process with the pool's secret.
    ForgedBundle "forged_bundle",
    /// It is a bundle of pool messages that came before, or is too old to tell.
    ReplayedBundle "replayed_bundle",
}

impl From<Error> for DropReason {
    fn from(error: Error) -> Self {
        match error {
            Error::FormatV02 => Self::FormatV02,
            Error::TooLarge => Self::TooLarge,
            Error::InvalidFragment => Self::BadFragment,
            _ => Self::Malformed,
        }
    }
}

/// A count for each [`DropReason`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Drops([u64; DropReason::ALL.len()]);

impl Drops {
    /// The reasons that occurred, with their counts.
    pub fn iter(&self) -> impl Iterator<Item = (DropReason, u64)> {
        DropReason::ALL.iter().copied().zip(self.0).filter(|&(_, count)| count > 0)
    }

    /// The count over all reasons.
    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }
}

impl Index<DropReason> for Drops {
    type Output = u64;

    fn index(&self, reason: DropReason) -> &u64 {
        &self.0[reason as usize]
    }
}

impl IndexMut<DropReason> for Drops {
    fn index_mut(&mut self, reason: DropReason) -> &mut u64 {
        &mut self.0[reason as usize]
    }
}

impl AddAssign for Drops {
    fn add_assign(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(count, more)| *count += more);
    }
}

/// A struct of figures that add up over workers.
macro_rules! summable {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $type,)*
        }

        impl AddAssign for $name {
            fn add_assign(&mut self, other: Self) {
                $(self.$field += other.$field;)*
            }
        }

        impl Sum for $name {
            fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
                let mut total = Self::default();
                parts.for_each(|part| total += part);
                total
            }
        }
    };
}

summable! {
    /// What has happened since the start.
    Counters {
        /// Interests that entered, dropped ones included.
        interests: u64,
        /// Data that entered, likewise.
        data: u64,
        /// Nacks that entered, likewise.
        nacks: u64,
        /// Interests sent.
        interests_out: u64,
        /// Data sent.
        data_out: u64,
        /// Nacks sent.
        nacks_out: u64,
        /// Requests that the cache answered.
        hits: u64,
        /// Requests that waited for the answer to an earlier one, and were not sent upstream.
        aggregated: u64,
        /// The other requests.
        misses: u64,
        /// Interests under /localhost/nfd or /localhop/nfd. They are not requests.
        management: u64,
        /// Data and Nacks that a pending Interest, or the scheme, had a use for.
        answers: u64,
        /// PIT entries that got their Data.
        satisfied: u64,
        /// PIT entries that did not.
        unsatisfied: u64,
        /// Packets that entered the cache.
        stored: u64,
        /// Packets that left the cache to make room.
        evictions: u64,
        /// Packets that the caching scheme sent or asked with on its own account.
        control_packets: u64,
        /// Their size.
        control_bytes: u64,
        /// Times that a packet went to another worker.
        handed_over: u64,
        /// Packets dropped.
        drops: Drops,
    }
}

impl Counters {
    /// Interests that reached the cache.
    pub fn requests(&self) -> u64 {
        self.hits + self.aggregated + self.misses
    }

    /// Packets that entered.
    pub fn packets(&self) -> u64 {
        self.interests + self.data + self.nacks
    }
}

summable! {
    /// What the tables hold now.
    Usage {
        /// Names that are cached or pending.
        names: u64,
        /// PIT entries.
        pending: u64,
        /// Cached packets.
        cached_packets: u64,
        /// The size of their buffers.
        cached_bytes: u64,
        /// The memory of the PIT and the content store, buffers included.
        table_bytes: u64,
    }
}
