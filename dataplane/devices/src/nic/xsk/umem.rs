//! The frame memory (UMEM) of AF_XDP. One worker's sockets register the same memory, whatever their
//! interfaces, so each can send a frame from the chunk where another received it.
//!
//! Every chunk belongs to one half of one socket. A receiving half may offer a chunk while it lends
//! the frame. A sending half that takes it may write there once the loan is over, and gives it back
//! when the frame has left.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicUsize};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::memory::{MappedBuffer, Mapping};

/// The most sockets in one UMEM. The kernel locks all of it for the first.
const MAX_SHARES: usize = 4;
/// Sockets with large rings share with fewer others, so that a UMEM stays within this.
const MAX_BYTES: usize = 32 << 20;

// The states of a chunk that frames are received in.
/// Only the receiving half uses it.
const RX_ONLY: u8 = 0;
/// Its frame is lent to the caller, and a sending half may take the chunk.
const OFFERED: u8 = 1;
/// A sending half has taken it, but the frame is still lent.
const TAKEN: u8 = 2;
/// A sending half has it, and may write to it.
const WRITABLE: u8 = 3;

/// The UMEMs in use, with their workers.
static SHARED: Mutex<Vec<(usize, Weak<Umem>)>> = Mutex::new(Vec::new());

/// The size of one socket's share.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct UmemLayout {
    /// Bytes in a chunk, a power of two.
    pub chunk: usize,
    /// Chunks in each half.
    pub slots: usize,
}

pub struct Umem {
    pub memory: Mapping,
    pub layout: UmemLayout,
    states: Box<[AtomicU8]>,
    /// The first chunk that no socket has had. A share is not given out twice, because a NIC may
    /// still write to it after its socket is closed.
    unused: AtomicUsize,
}

/// One socket's part of a UMEM.
pub struct UmemShare {
    pub umem: Arc<Umem>,
    first: usize,
}

impl UmemShare {
    /// A share beside those of the worker's other sockets of this shape.
    pub fn of_worker(worker: usize, layout: UmemLayout) -> io::Result<Self> {
        let mut shared = SHARED.lock();
        shared.retain(|(_, umem)| umem.strong_count() > 0);
        let known =
            shared.iter().filter(|(of, _)| *of == worker).filter_map(|(_, it)| it.upgrade());
        if let Some(share) = known.filter(|umem| umem.layout == layout).find_map(Self::next) {
            return Ok(share);
        }
        let shares = (MAX_BYTES / (2 * layout.slots * layout.chunk)).clamp(1, MAX_SHARES);
        let share = Self::first_of(shares, layout)?;
        shared.push((worker, Arc::downgrade(&share.umem)));
        Ok(share)
    }

    /// A UMEM for one socket.
    pub fn alone(layout: UmemLayout) -> io::Result<Self> {
        Self::first_of(1, layout)
    }

    fn first_of(shares: usize, layout: UmemLayout) -> io::Result<Self> {
        let chunks = shares * 2 * layout.slots;
        let umem = Umem {
            memory: Mapping::anonymous(chunks * layout.chunk)?,
            layout,
            states: (0..chunks).map(|_| AtomicU8::new(RX_ONLY)).collect(),
            unused: AtomicUsize::new(2 * layout.slots),
        };
        Ok(Self { umem: Arc::new(umem), first: 0 })
    }

    fn next(umem: Arc<Umem>) -> Option<Self> {
        let first = umem.unused.fetch_add(2 * umem.layout.slots, Relaxed);
        (first < umem.states.len()).then_some(Self { umem, first })
    }

    /// The addresses of the receiving half and of the sending half.
    pub fn halves(&self) -> [Range<u64>; 2] {
        let UmemLayout { chunk, slots } = self.umem.layout;
        let address = |half: usize| ((self.first + half * slots) * chunk) as u64;
        [address(0)..address(1), address(1)..address(2)]
    }
}

impl Umem {
    pub fn len(&self) -> usize {
        self.states.len() * self.layout.chunk
    }

    /// Bytes at an address that the kernel was given, or has given.
    #[inline]
    pub fn span(&self, address: u64, len: usize) -> MappedBuffer<'_> {
        self.memory.span(address as usize, len).expect("the kernel stays inside the memory")
    }

    #[inline]
    fn state(&self, address: u64) -> &AtomicU8 {
        &self.states[(address >> self.layout.chunk.trailing_zeros()) as usize]
    }

    /// For the receiving half, before it lends the frame at `address`.
    #[inline]
    pub fn offer(&self, address: u64) {
        self.state(address).store(OFFERED, Relaxed);
    }

    /// For the receiving half, when the loan is over. Says whether a sending half has the chunk.
    #[inline]
    pub fn end_offer(&self, address: u64) -> bool {
        let state = self.state(address);
        // Nobody can take it now, as that needs the frame's bytes.
        match state.load(Acquire) {
            TAKEN => state.compare_exchange(TAKEN, WRITABLE, AcqRel, Acquire).is_ok(),
            _ => {
                state.store(RX_ONLY, Relaxed);
                false
            }
        }
    }

    #[inline]
    pub fn is_rx_only(&self, address: u64) -> bool {
        self.state(address).load(Acquire) == RX_ONLY
    }

    /// For a sending half: takes the chunk of `packet` and returns the packet's address, if the
    /// chunk is on offer and has `room` bytes before the packet.
    #[inline]
    pub fn take(&self, packet: &[u8], room: usize) -> Option<u64> {
        let address = packet.as_ptr().addr().wrapping_sub(self.memory.address());
        if address >= self.len() || address & (self.layout.chunk - 1) < room {
            return None;
        }
        let state = self.state(address as u64);
        state.compare_exchange(OFFERED, TAKEN, Relaxed, Relaxed).ok().map(|_| address as u64)
    }

    /// Whether a chunk that was taken may be written: nobody borrows its frame any more.
    #[inline]
    pub fn is_writable(&self, address: u64) -> bool {
        self.state(address).load(Acquire) == WRITABLE
    }

    #[inline]
    pub fn give_back(&self, address: u64) {
        self.state(address).store(RX_ONLY, Release);
    }
}
