//! The burst interface that every device offers.

use std::os::fd::BorrowedFd;

use arrayvec::ArrayVec;

use crate::{Drops, Peer, SendError};

/// The most frames that one call of [`Receiver::receive`] lends.
pub const BURST: usize = 32;

/// The frames of one call of [`Receiver::receive`], in order of arrival.
pub type Burst<'a> = ArrayVec<Frame<'a>, BURST>;

/// One received NDN packet or LpPacket, without link headers or padding.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// Never empty. They do not change while lent: memif frames are private copies, unless the URI
    /// vouches for the peer with `trusted=true`.
    pub bytes: &'a [u8],
    /// Who sent it; pass it to [`Transmitter::send`] to answer.
    pub peer: &'a Peer,
    /// Whether it was addressed to an Ethernet group and not to this host alone.
    pub multicast: bool,
}

/// One worker's share of a device.
pub struct Queue {
    /// The receiving half.
    pub rx: Box<dyn Receiver>,
    /// The transmitting half.
    pub tx: Box<dyn Transmitter>,
    /// Where a route through this URI leads: the memif peer, the URI's `remote`, or else NDN's
    /// Ethernet multicast group.
    pub remote: Peer,
}

/// Whether a device can carry frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    /// No peer, or no carrier.
    Down,
    /// Frames can pass.
    Up {
        /// Grows with each new memif connection, so that a quick reconnection is not overlooked.
        connection: u64,
    },
}

/// What a flush achieved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flush {
    /// Nothing more to do.
    Done,
    /// The kernel left frames in the ring: flush again, after sleeping a millisecond at most.
    Again,
}

/// The receiving half of a queue.
pub trait Receiver: Send {
    /// Takes back the previous burst and lends the next, which may be empty. Never blocks.
    fn receive(&mut self) -> Burst<'_>;

    /// Takes back the previous burst. Call it before a flush, so that AF_XDP can send that burst's
    /// packets without a copy.
    fn release(&mut self) {}

    /// What to sleep on, for readability, between [`arm`](Self::arm) and [`disarm`](Self::disarm).
    /// It stays the same for the queue's life. A memif also wakes it when its link changes.
    fn fd(&self) -> BorrowedFd<'_>;

    /// Asks for a wake-up. Returns `false` if work is waiting already, and then the caller must not sleep.
    #[must_use]
    fn arm(&mut self) -> bool;

    /// Returns to polling. Call it after every [`arm`](Self::arm), whatever that returned.
    fn disarm(&mut self);

    /// The state of the link. One load for a memif; system calls for a network interface.
    fn link(&self) -> Link;

    /// A printable line for logs: the mode in use, or why the link is down.
    fn describe(&self) -> String;

    /// Drops on receiving since the queue was opened. May make a system call.
    fn drops(&mut self) -> Drops;
}

/// The transmitting half of a queue.
pub trait Transmitter: Send {
    /// Puts `header` and then `packet` into the ring as one frame. It leaves at the next flush. AF_XDP
    /// leaves a long packet where it is, if the same worker has received it through AF_XDP.
    fn send(&mut self, peer: &Peer, header: &[u8], packet: &[u8]) -> Result<(), SendError>;

    /// Hands over what was sent. Call it once a burst; it costs next to nothing if nothing was.
    fn flush(&mut self) -> Flush;

    /// The largest frame, header and packet together, that can be sent to `peer`.
    fn mtu(&self, peer: &Peer) -> usize;

    /// Drops on sending since the queue was opened, every [`SendError`] included.
    fn drops(&self) -> Drops;
}
