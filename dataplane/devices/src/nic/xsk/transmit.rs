//! The sending half of an AF_XDP socket.
//!
//! A packet that lies in an offered chunk is sent from there. Its new headers go where the old ones
//! are, which the receiver's caller may still be reading. So they wait in a chunk of ours until the
//! flush, and if the frame is on loan even then, the packet is copied behind them after all.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rustix::io::Errno;

use super::Socket;
use super::ring::{Descriptor, Entry, Kind, Ring};
use super::umem::Umem;
use crate::nic::halves::{Parts, TxRing};
use crate::nic::sys;
use crate::{DropReason, Drops, Flush, SendError};

/// Addresses in receiving halves' chunks, which go back when this is dropped.
pub(super) struct Borrowed {
    umem: Arc<Umem>,
    addresses: VecDeque<u64>,
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        self.addresses.iter().for_each(|&address| self.umem.give_back(address));
    }
}

/// A frame whose headers and packet are still apart.
struct Apart {
    /// The cursor of its entry in the ring.
    place: u32,
    headers: u64,
    headers_len: usize,
    packet: u64,
    packet_len: usize,
}

pub struct Tx {
    socket: Arc<Socket>,
    ring: Ring<Entry>,
    completion: Ring<AtomicU64>,
    umem: Arc<Umem>,
    own: Range<u64>,
    /// A stack, so that the chunks still in the cache are used first.
    free: Vec<u64>,
    apart: Vec<Apart>,
    /// The frames that the kernel has in others' chunks, oldest first. Each takes a ring entry, and
    /// so keeps one of the free chunks unused.
    borrowed: VecDeque<u64>,
    /// Whether the kernel has yet to take the last frame.
    pending: bool,
}

impl Tx {
    pub(super) fn new(socket: Arc<Socket>, umem: Arc<Umem>, own: Range<u64>) -> io::Result<Self> {
        let slots = umem.shape.slots;
        Ok(Self {
            ring: Ring::map(&socket.fd, Kind::Transmit, slots)?,
            completion: Ring::map(&socket.fd, Kind::Completion, slots)?,
            socket,
            free: own.clone().step_by(umem.shape.chunk).collect(),
            own,
            apart: Vec::with_capacity(slots),
            borrowed: VecDeque::with_capacity(slots),
            pending: false,
            umem,
        })
    }

    fn reap(&mut self) {
        let completed = self.completion.waiting();
        for _ in 0..completed {
            let address = self.completion.advance().load(Relaxed);
            if self.own.contains(&address) {
                self.free.push(address);
            } else if let Some(at) = self.borrowed.iter().position(|&other| other == address) {
                self.borrowed.remove(at);
                self.umem.give_back(address);
            }
        }
        if completed > 0 {
            self.completion.publish();
        }
    }

    #[inline]
    fn has_room(&self, len: usize) -> bool {
        (self.free.len() - self.borrowed.len()) * self.umem.shape.chunk >= len
    }

    /// Moves bytes from the front of `parts` into a free chunk, and returns where and how many.
    #[inline]
    fn fill<const N: usize>(&mut self, parts: &mut [&[u8]; N]) -> (u64, usize) {
        let address = self.free.pop().expect("the chunks were counted");
        (address, self.umem.span(address, self.umem.shape.chunk).fill(parts))
    }

    /// Brings headers and packets together, and completes their entries.
    fn join(&mut self) {
        for Apart { place, headers, headers_len, packet, packet_len } in self.apart.drain(..) {
            let address = if self.umem.is_yielded(packet) {
                let start = packet - headers_len as u64;
                self.umem.span(start, headers_len).copy_from(self.umem.span(headers, headers_len));
                self.free.push(headers);
                self.borrowed.push_back(start);
                start
            } else {
                let behind = self.umem.span(headers + headers_len as u64, packet_len);
                behind.copy_from(self.umem.span(packet, packet_len));
                self.umem.give_back(packet);
                headers
            };
            let len = (headers_len + packet_len) as u32;
            Descriptor { address, len, more: false }.store(self.ring.at(place));
        }
    }
}

impl Drop for Tx {
    fn drop(&mut self) {
        let mut addresses = std::mem::take(&mut self.borrowed);
        addresses.extend(self.apart.iter().map(|frame| frame.packet));
        self.socket.unsent.get_or_init(|| Borrowed { umem: self.umem.clone(), addresses });
    }
}

impl TxRing for Tx {
    #[inline]
    fn push(&mut self, mut parts: Parts<'_>, mut len: usize) -> Result<(), SendError> {
        if !self.has_room(len) {
            self.reap();
            if !self.has_room(len) {
                return Err(SendError::Full);
            }
        }
        self.pending = true;
        if let [link, header, bytes, []] = parts
            && !bytes.is_empty()
            && let Some(packet) = self.umem.take(bytes, link.len() + header.len())
        {
            let (headers, headers_len) = self.fill(&mut [link, header]);
            let (place, packet_len) = (self.ring.cursor, bytes.len());
            self.ring.advance();
            self.apart.push(Apart { place, headers, headers_len, packet, packet_len });
            return Ok(());
        }
        while len > 0 {
            let (address, filled) = self.fill(&mut parts);
            len -= filled;
            Descriptor { address, len: filled as u32, more: len > 0 }.store(self.ring.advance());
        }
        Ok(())
    }

    fn flush(&mut self, drops: &mut Drops) -> Flush {
        if !self.pending {
            if !self.borrowed.is_empty() {
                self.reap();
            }
            return Flush::Done;
        }
        self.join();
        self.ring.publish();
        // The flag must be read after the index is visible, or a driver could go idle in between.
        std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
        // In copy mode one call sends 32 frames at most, so call for as long as it makes progress.
        let mut backlog = u32::MAX;
        let mut down = false;
        while self.ring.needs_wakeup() && (1..backlog).contains(&self.ring.backlog()) {
            backlog = self.ring.backlog();
            match sys::kick(&self.socket.fd) {
                Err(Errno::BUSY) => drops.add(DropReason::TransmitFailed, 1),
                Err(Errno::NETDOWN | Errno::NXIO) => down = true,
                _ => {}
            }
        }
        self.reap();
        self.pending = self.ring.backlog() > 0;
        // Frames for a link that is down wait for a later flush, which is no reason to stay awake.
        if self.pending && !down { Flush::Again } else { Flush::Done }
    }
}
