//! One of the four rings of an AF_XDP socket, from our side.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

use crate::memory::{Atomics, Mapping, View};
use crate::nic::sys;

/// In the order of `struct xdp_mmap_offsets`.
#[derive(Clone, Copy)]
pub enum RingKind {
    Receive,
    Transmit,
    Fill,
    Completion,
}

pub struct XskRing<T> {
    our_index: View<AtomicU32>,
    kernel_index: View<AtomicU32>,
    flags: View<AtomicU32>,
    entries: View<T>,
    /// The next entry that we read or write.
    pub cursor: u32,
}

impl<T: Atomics> XskRing<T> {
    pub fn map(socket: &OwnedFd, kind: RingKind, size: usize) -> io::Result<Self> {
        let (option, position) = match kind {
            RingKind::Receive => (libc::XDP_RX_RING, 0),
            RingKind::Transmit => (libc::XDP_TX_RING, 0x8000_0000),
            RingKind::Fill => (libc::XDP_UMEM_FILL_RING, 0x1_0000_0000),
            RingKind::Completion => (libc::XDP_UMEM_COMPLETION_RING, 0x1_8000_0000),
        };
        sys::set(socket, libc::SOL_XDP, option, &(size as u32))?;
        let offsets: [[u64; 4]; 4] = sys::get(socket, libc::SOL_XDP, libc::XDP_MMAP_OFFSETS)?;
        let [producer, consumer, entries, flags] =
            offsets[kind as usize].map(|offset| offset as usize);
        let (our_index, kernel_index) = match kind {
            RingKind::Transmit | RingKind::Fill => (producer, consumer),
            RingKind::Receive | RingKind::Completion => (consumer, producer),
        };
        let memory = Mapping::of(socket.as_fd(), position, entries + size * size_of::<T>())?;
        let ring = || {
            Some(Self {
                our_index: memory.view(our_index, 1)?,
                kernel_index: memory.view(kernel_index, 1)?,
                flags: memory.view(flags, 1)?,
                entries: memory.view(entries, size)?,
                cursor: 0,
            })
        };
        ring().ok_or_else(|| io::Error::other("the kernel's ring layout is unknown"))
    }

    /// The entry at the cursor, which then moves on.
    #[inline]
    pub fn advance(&mut self) -> &T {
        let index = self.cursor as usize & (self.entries.len() - 1);
        self.cursor = self.cursor.wrapping_add(1);
        &self.entries[index]
    }

    /// The entry that the cursor is at when it is `position`.
    #[inline]
    pub fn at(&self, position: u32) -> &T {
        &self.entries[position as usize & (self.entries.len() - 1)]
    }

    /// The entry `ahead` places after the cursor.
    #[inline]
    pub fn peek(&self, ahead: u32) -> &T {
        self.at(self.cursor.wrapping_add(ahead))
    }

    /// On a ring that we read: entries that are waiting.
    #[inline]
    pub fn waiting(&self) -> u32 {
        self.kernel_index[0].load(Acquire).wrapping_sub(self.cursor)
    }

    /// On a ring that we write: entries that the kernel has not taken.
    #[inline]
    pub fn backlog(&self) -> u32 {
        self.waiting().wrapping_neg()
    }

    #[inline]
    pub fn publish(&self) {
        self.our_index[0].store(self.cursor, Release);
    }

    #[inline]
    pub fn needs_wakeup(&self) -> bool {
        self.flags[0].load(Relaxed) & libc::XDP_RING_NEED_WAKEUP != 0
    }
}

/// The entry of a receive or transmit ring, `struct xdp_desc`.
pub type Entry = [AtomicU64; 2];

/// The option that says that a frame goes on in the next entry.
const CONTINUES: u32 = 1;

#[derive(Clone, Copy)]
pub struct XdpDescriptor {
    pub address: u64,
    pub len: u32,
    pub more: bool,
}

impl XdpDescriptor {
    #[inline]
    pub fn load(entry: &Entry) -> Self {
        let [a, b, c, d, options @ ..] = entry[1].load(Relaxed).to_ne_bytes();
        let more = u32::from_ne_bytes(options) & CONTINUES != 0;
        Self { address: entry[0].load(Relaxed), len: u32::from_ne_bytes([a, b, c, d]), more }
    }

    #[inline]
    pub fn store(self, entry: &Entry) {
        let [a, b, c, d] = self.len.to_ne_bytes();
        let [e, f, g, h] = (if self.more { CONTINUES } else { 0 }).to_ne_bytes();
        entry[0].store(self.address, Relaxed);
        entry[1].store(u64::from_ne_bytes([a, b, c, d, e, f, g, h]), Relaxed);
    }
}
