//! Where the layers of a capture put the frames that they find and the packets that they skip.

use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use ahash::AHashMap;

use crate::Place;
use crate::diagnostics::{Diagnostics, Reason};

const MAX_PEERS: usize = 1 << 18;

/// One end of a link in a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Peer {
    /// Peers are numbered from 0 as they appear.
    pub id: u32,
    /// Whether it is the end of a stream over loopback, like an application beside its forwarder.
    pub local: bool,
    /// Whether it is a multicast or broadcast address.
    pub group: bool,
}

/// One NDN frame of a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Captured<'a> {
    /// One whole Interest, Data or NDNLPv2 element. Nothing inside it has been checked.
    pub frame: &'a [u8],
    /// The time since the first packet of the capture. It never goes back.
    pub time: Duration,
    /// The sender.
    pub from: Peer,
    /// The receiver.
    pub to: Peer,
}

/// The address that identifies a peer.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Address {
    Mac([u8; 6]),
    /// A UDP address, and whether the link layer sent it to a group.
    Udp(SocketAddr, bool),
    Tcp(SocketAddr),
}

impl Address {
    fn peer(self, id: u32) -> Peer {
        let (local, group) = match self {
            Self::Mac([first, ..]) => (false, first & 1 == 1),
            Self::Udp(_, group) => (false, group),
            Self::Tcp(address) => (address.ip().to_canonical().is_loopback(), false),
        };
        Peer { id, local, group }
    }
}

/// The frames that the latest packet completed, and the peers seen so far.
#[derive(Default)]
pub struct FrameQueue {
    bytes: Vec<u8>,
    queue: Vec<(Range<usize>, [Peer; 2])>,
    handed_out: usize,
    peers: AHashMap<Address, Peer>,
}

impl FrameQueue {
    /// Moves to the next frame; false if there is none.
    pub fn advance(&mut self) -> bool {
        if self.handed_out < self.queue.len() {
            self.handed_out += 1;
            return true;
        }
        self.bytes.clear();
        self.queue.clear();
        self.handed_out = 0;
        false
    }

    /// The frame that [`Self::advance`] moved to.
    pub fn current(&self, time: Duration) -> Captured<'_> {
        let (span, [from, to]) = self.queue[self.handed_out - 1].clone();
        Captured { frame: &self.bytes[span], time, from, to }
    }

    fn peer(&mut self, address: Address) -> Option<Peer> {
        let count = self.peers.len();
        let known = self.peers.get(&address).copied();
        known.or_else(|| {
            (count < MAX_PEERS)
                .then(|| *self.peers.entry(address).or_insert(address.peer(count as u32)))
        })
    }
}

/// What each layer is given with a packet: its place and time, and where the results go.
pub struct PacketContext<'a> {
    pub frames: &'a mut FrameQueue,
    pub diagnostics: &'a mut Diagnostics,
    pub place: Place,
    pub now: Duration,
    /// The bytes at the end of the present packet that were not recorded.
    pub snapped: usize,
}

impl PacketContext<'_> {
    /// Outputs a frame that went from the first address to the second.
    pub fn frame(&mut self, frame: &[u8], [from, to]: [Address; 2]) {
        let (Some(from), Some(to)) = (self.frames.peer(from), self.frames.peer(to)) else {
            return self.skip("too_many_peers");
        };
        let start = self.frames.bytes.len();
        self.frames.bytes.extend_from_slice(frame);
        self.frames.queue.push((start..start + frame.len(), [from, to]));
    }

    pub fn skip(&mut self, reason: Reason) {
        self.diagnostics.skip(reason, self.place);
    }
}
