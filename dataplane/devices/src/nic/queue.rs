//! Turns rings of raw Ethernet frames into the receiver and the transmitter of a queue.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use super::framing::{Endpoint, Headers, MIN_FRAME};
use super::interface::NetInterface;
use crate::{
    BURST, Burst, DropReason, Drops, Flush, Frame, Link, Peer, Queue, Receiver, SendError,
    Transmitter,
};

/// Link headers, the caller's header and packet, and padding.
pub type FrameParts<'a> = [&'a [u8]; 4];

/// A frame as the kernel delivered it.
pub struct RawFrame<'a> {
    pub bytes: &'a [u8],
    /// A VLAN tag that was taken off it, or 0.
    pub tag: u16,
}

pub trait RxRing: Send + 'static {
    /// Takes back the frames lent before, and passes up to [`BURST`] new ones to `each`.
    fn lend<'a>(&'a mut self, each: impl FnMut(Result<RawFrame<'a>, DropReason>));
    /// Tells the ring that the frames lent before are no longer read.
    fn release(&mut self) {}
    /// Takes back the frames lent before, and says whether no new one is waiting.
    fn reclaim(&mut self) -> bool;
    fn socket(&self) -> &OwnedFd;
    /// What the kernel has dropped since the socket was opened.
    fn kernel_drops(&mut self) -> Drops;
}

pub trait TxRing: Send + 'static {
    /// `len` is the sum of the parts, and within the MTU that the ring was made for.
    fn push(&mut self, parts: FrameParts<'_>, len: usize) -> Result<(), SendError>;
    fn flush(&mut self, drops: &mut Drops) -> Flush;
}

/// What the queues of one device have in common.
pub struct Nic {
    pub interface: NetInterface,
    pub endpoint: Endpoint,
    pub remote: Peer,
    /// The XDP program stays attached while this is open.
    pub _attachment: Option<OwnedFd>,
}

impl Nic {
    pub fn queue(self: &Arc<Self>, rx: impl RxRing, tx: impl TxRing, mode: &str) -> Queue {
        let mode = format!("{mode}, address {}, MTU {}", self.endpoint.mac, self.endpoint.mtu);
        let drops = Drops::default();
        Queue {
            rx: Box::new(NicRx {
                ring: rx,
                device: self.clone(),
                peers: [self.remote; BURST],
                mode,
                drops,
            }),
            tx: Box::new(NicTx { ring: tx, device: self.clone(), drops }),
            remote: self.remote,
        }
    }
}

struct NicRx<R> {
    ring: R,
    device: Arc<Nic>,
    /// The senders of the burst on loan.
    peers: [Peer; BURST],
    mode: String,
    drops: Drops,
}

impl<R: RxRing> Receiver for NicRx<R> {
    fn receive(&mut self) -> Burst<'_> {
        let mut burst = Burst::new();
        let mut peers = self.peers.iter_mut();
        self.ring.lend(|raw| {
            match raw.and_then(|raw| self.device.endpoint.parse(raw.bytes, raw.tag)) {
                Ok(parsed) => {
                    let peer = peers.next().expect("a ring lends one burst at most");
                    *peer = parsed.peer;
                    burst.push(Frame { bytes: parsed.payload, peer, multicast: parsed.multicast });
                }
                Err(reason) => self.drops.add(reason, 1),
            }
        });
        burst
    }

    fn release(&mut self) {
        self.ring.release();
    }

    fn fd(&self) -> BorrowedFd<'_> {
        self.ring.socket().as_fd()
    }

    fn arm(&mut self) -> bool {
        let idle = self.ring.reclaim();
        if idle {
            // An interface that goes down leaves an error, which would end every sleep until it is read.
            let _cleared = rustix::net::sockopt::socket_error(self.ring.socket());
        }
        idle
    }

    fn disarm(&mut self) {}

    fn link(&self) -> Link {
        self.device.interface.link()
    }

    fn describe(&self) -> String {
        match self.link() {
            Link::Up { .. } => self.mode.clone(),
            Link::Down => format!("the interface is down, gone or without carrier ({})", self.mode),
        }
    }

    fn drops(&mut self) -> Drops {
        let mut drops = self.ring.kernel_drops();
        drops += self.drops;
        drops
    }
}

struct NicTx<T> {
    ring: T,
    device: Arc<Nic>,
    drops: Drops,
}

impl<T: TxRing> Transmitter for NicTx<T> {
    fn send(&mut self, peer: &Peer, header: &[u8], packet: &[u8]) -> Result<(), SendError> {
        let mut headers = Headers::new();
        let sent =
            self.device.endpoint.write_headers(&mut headers, peer, [header, packet]).and_then(
                |()| {
                    let len = headers.len() + header.len() + packet.len();
                    let padding = &[0; MIN_FRAME][len.min(MIN_FRAME)..];
                    self.ring.push([&headers, header, packet, padding], len + padding.len())
                },
            );
        self.drops.record(sent)
    }

    fn flush(&mut self) -> Flush {
        self.ring.flush(&mut self.drops)
    }

    fn mtu(&self, peer: &Peer) -> usize {
        self.device.endpoint.mtu(peer)
    }

    fn drops(&self) -> Drops {
        self.drops
    }
}
