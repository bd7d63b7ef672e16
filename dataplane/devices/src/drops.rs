//! Why frames are refused or dropped, and the counts by reason.

use std::ops::{AddAssign, Index};

/// Why a device dropped a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DropReason {
    /// The transmit ring had no room.
    TransmitFull,
    /// The kernel or the driver refused a frame from the transmit ring.
    TransmitFailed,
    /// The kernel found no room in the receive ring.
    ReceiveFull,
    /// Longer than the MTU or than any NDN frame.
    TooLarge,
    /// Sent with no peer connected, or unread when the peer left.
    LinkDown,
    /// Addressed to a kind of peer that the device does not reach.
    Unreachable,
    /// Empty, or with broken Ethernet, IP or UDP headers.
    Malformed,
    /// A wrong IP or UDP checksum.
    BadChecksum,
    /// For another host, VLAN or port.
    NotForUs,
    /// A memif peer corrupted a ring, and was disconnected.
    BadDescriptor,
}

impl DropReason {
    /// Every reason.
    pub const ALL: [Self; 10] = [
        Self::TransmitFull,
        Self::TransmitFailed,
        Self::ReceiveFull,
        Self::TooLarge,
        Self::LinkDown,
        Self::Unreachable,
        Self::Malformed,
        Self::BadChecksum,
        Self::NotForUs,
        Self::BadDescriptor,
    ];

    /// The label for metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::TransmitFull => "transmit_full",
            Self::TransmitFailed => "transmit_failed",
            Self::ReceiveFull => "receive_full",
            Self::TooLarge => "too_large",
            Self::LinkDown => "link_down",
            Self::Unreachable => "unreachable",
            Self::Malformed => "malformed",
            Self::BadChecksum => "bad_checksum",
            Self::NotForUs => "not_for_us",
            Self::BadDescriptor => "bad_descriptor",
        }
    }
}

/// Why a frame was not sent. The transmitter has counted it as a drop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    /// There is no room now; there may be after a flush.
    #[error("the transmit ring is full")]
    Full,
    /// The frame exceeds [`Transmitter::mtu`](crate::Transmitter::mtu).
    #[error("the frame exceeds the MTU")]
    TooLarge,
    /// No peer is connected.
    #[error("the link is down")]
    Down,
    /// The peer is of a kind that this device does not reach.
    #[error("the peer is not reachable through this device")]
    Unreachable,
}

impl SendError {
    /// The reason under which it is counted.
    pub fn reason(self) -> DropReason {
        match self {
            Self::Full => DropReason::TransmitFull,
            Self::TooLarge => DropReason::TooLarge,
            Self::Down => DropReason::LinkDown,
            Self::Unreachable => DropReason::Unreachable,
        }
    }
}

/// Drop counts, indexed by [`DropReason`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Drops([u64; DropReason::ALL.len()]);

impl Drops {
    /// The reasons that occurred, with their counts.
    pub fn iter(&self) -> impl Iterator<Item = (DropReason, u64)> {
        DropReason::ALL.into_iter().zip(self.0).filter(|&(_, count)| count > 0)
    }

    /// The sum over all reasons.
    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    pub(crate) fn add(&mut self, reason: DropReason, count: u64) {
        self.0[reason as usize] += count;
    }

    /// Counts the outcome of a send if it failed, and passes it on.
    #[inline]
    pub(crate) fn record(&mut self, sent: Result<(), SendError>) -> Result<(), SendError> {
        sent.inspect_err(|error| self.add(error.reason(), 1))
    }
}

impl Index<DropReason> for Drops {
    type Output = u64;

    fn index(&self, reason: DropReason) -> &u64 {
        &self.0[reason as usize]
    }
}

impl AddAssign for Drops {
    fn add_assign(&mut self, other: Self) {
        other.iter().for_each(|(reason, count)| self.add(reason, count));
    }
}
