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

use super::ring::{Entry, RingKind, XdpDescriptor, XskRing};
use super::socket::{BorrowedChunks, XskSocket};
use super::umem::Umem;
use crate::nic::queue::{FrameParts, TxRing};
use crate::nic::sys;
use crate::{DropReason, Drops, Flush, SendError};

/// A frame whose headers and packet are still apart.
struct SplitFrame {
    /// The cursor of its entry in the ring.
    position: u32,
    headers: u64,
    headers_len: usize,
    packet: u64,
    packet_len: usize,
}

pub struct XskTx {
    socket: Arc<XskSocket>,
    ring: XskRing<Entry>,
    completion: XskRing<AtomicU64>,
    umem: Arc<Umem>,
    own: Range<u64>,
    /// A stack, so that the chunks still in the cache are used first.
    free: Vec<u64>,
    split: Vec<SplitFrame>,
    /// The frames that the kernel is sending from receiving halves' chunks, oldest first. Each takes a ring entry, and
    /// so keeps one of the free chunks unused.
    borrowed: VecDeque<u64>,
    /// Whether the kernel has yet to take the last frame.
    pending: bool,
}

impl XskTx {
    pub(super) fn new(
        socket: Arc<XskSocket>,
        umem: Arc<Umem>,
        own: Range<u64>,
    ) -> io::Result<Self> {
        let slots = umem.layout.slots;
        Ok(Self {
            ring: XskRing::map(&socket.fd, RingKind::Transmit, slots)?,
            completion: XskRing::map(&socket.fd, RingKind::Completion, slots)?,
            socket,
            free: own.clone().step_by(umem.layout.chunk).collect(),
            own,
            split: Vec::with_capacity(slots),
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
        (self.free.len() - self.borrowed.len()) * self.umem.layout.chunk >= len
    }

    /// Moves bytes from the front of `parts` into a free chunk, and returns where and how many.
    #[inline]
    fn fill<const N: usize>(&mut self, parts: &mut [&[u8]; N]) -> (u64, usize) {
        let address = self.free.pop().expect("the chunks were counted");
        (address, self.umem.span(address, self.umem.layout.chunk).fill(parts))
    }

    /// Brings headers and packets together, and completes their entries.
    fn join(&mut self) {
        for SplitFrame { position, headers, headers_len, packet, packet_len } in
            self.split.drain(..)
        {
            let address = if self.umem.is_writable(packet) {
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
            XdpDescriptor { address, len, more: false }.store(self.ring.at(position));
        }
    }
}

impl Drop for XskTx {
    fn drop(&mut self) {
        let mut addresses = std::mem::take(&mut self.borrowed);
        addresses.extend(self.split.iter().map(|frame| frame.packet));
        self.socket.unsent.get_or_init(|| BorrowedChunks { umem: self.umem.clone(), addresses });
    }
}

impl TxRing for XskTx {
    #[inline]
    fn push(&mut self, mut parts: FrameParts<'_>, mut len: usize) -> Result<(), SendError> {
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
            let (position, packet_len) = (self.ring.cursor, bytes.len());
            self.ring.advance();
            self.split.push(SplitFrame { position, headers, headers_len, packet, packet_len });
            return Ok(());
        }
        while len > 0 {
            let (address, filled) = self.fill(&mut parts);
            len -= filled;
            XdpDescriptor { address, len: filled as u32, more: len > 0 }.store(self.ring.advance());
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
