//! One ring in shared memory. The peer can write anything there, so all that is read is checked.
//!
//! The client always writes `head` and the server `tail`. Towards the server, the client fills
//! slots up to `head`. Towards the client, it offers empty buffers up to `head`, and the server
//! fills them up to `tail`.

use std::os::fd::OwnedFd;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64, fence};
use std::sync::{Arc, OnceLock};

use super::config::Role;
use super::message::RingLocation;
use crate::memory::{self, MappedBuffer, Mapping, View};

const COOKIE: u32 = 0x03E3_1F20;
const HEADER_SIZE: usize = 128;
// Positions in the header, in 16-bit words.
const FLAGS: usize = 2;
const HEAD: usize = 3;
const TAIL: usize = 32;
/// Ring flag: the consumer is polling and wants no interrupt.
const MASK_INTERRUPT: u16 = 1;
/// Descriptor flag: the frame goes on in the next slot.
const NEXT: u16 = 1;
/// With more slots, 16-bit indices could not tell a full ring from a corrupt one.
pub const MAX_LOG2_SIZE: u8 = 14;

/// How a peer corrupted a ring.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum RingFault {
    #[error("a ring index is out of range")]
    Index,
    #[error("a descriptor points outside the shared memory")]
    Bounds,
    #[error("a chain of buffers has no end")]
    Chain,
    #[error("a buffer has no room at all")]
    NoRoom,
    #[error("an interrupt counter was driven to its limit")]
    Interrupt,
}

/// A private copy of a descriptor.
#[derive(Clone, Copy)]
pub struct Descriptor {
    pub more: bool,
    pub region: u16,
    pub len: u32,
    pub offset: u32,
}

/// Where a client put a ring's buffers, so that it need not read that back from shared memory.
#[derive(Clone, Copy)]
pub struct BufferLayout {
    pub first: u32,
    pub stride: u32,
    pub size: u32,
}

#[derive(Clone)]
pub struct MemifRing {
    header: View<[AtomicU16; HEADER_SIZE / 2]>,
    /// Flags, region and length; then offset and metadata.
    slots: View<[AtomicU64; 2]>,
    regions: Arc<[Mapping]>,
    /// Known to the client only.
    buffers: Option<BufferLayout>,
    pub interrupt: Arc<OwnedFd>,
    /// The first fault on any ring of the connection.
    pub fault: Arc<OnceLock<RingFault>>,
}

/// What the rings of one connection have in common.
pub struct SharedRegions {
    pub regions: Arc<[Mapping]>,
    pub fault: Arc<OnceLock<RingFault>>,
}

impl SharedRegions {
    pub fn new(regions: Vec<Mapping>) -> Self {
        Self { regions: regions.into(), fault: Arc::default() }
    }

    /// The ring at `location`, if one fits there. A client gives its `buffers`, and the ring is set up.
    pub fn ring(
        &self,
        location: RingLocation,
        interrupt: OwnedFd,
        buffers: Option<BufferLayout>,
    ) -> Option<MemifRing> {
        let region = self.regions.get(usize::from(location.region))?;
        let offset = location.offset as usize;
        let size = (location.log2_size <= MAX_LOG2_SIZE).then(|| 1u16 << location.log2_size)?;
        let cookie = region.view::<AtomicU32>(offset, 1)?;
        let ring = MemifRing {
            header: region.view(offset, 1)?,
            slots: region.view(offset + HEADER_SIZE, size.into())?,
            regions: self.regions.clone(),
            buffers,
            interrupt: Arc::new(interrupt),
            fault: self.fault.clone(),
        };
        if buffers.is_some() {
            cookie[0].store(COOKIE, Relaxed);
            (0..size).for_each(|slot| ring.store(slot, ring.empty(slot)));
        }
        (cookie[0].load(Relaxed) == COOKIE).then_some(ring)
    }
}

impl MemifRing {
    /// The bytes that a ring of `slots` takes, without its buffers.
    pub fn footprint(slots: usize) -> usize {
        HEADER_SIZE + slots * size_of::<[u64; 2]>()
    }

    #[inline]
    pub fn size(&self) -> u16 {
        self.slots.len() as u16
    }

    #[inline]
    pub fn role(&self) -> Role {
        if self.buffers.is_some() { Role::Client } else { Role::Server }
    }

    /// The index that the peer writes.
    #[inline]
    pub fn peer_index(&self) -> u16 {
        self.header[0][if self.role() == Role::Client { TAIL } else { HEAD }].load(Acquire)
    }

    /// Moves the index that we write.
    #[inline]
    pub fn publish(&self, index: u16) {
        self.header[0][if self.role() == Role::Client { HEAD } else { TAIL }].store(index, Release);
    }

    /// Consumer: asks for interrupts, or declines them.
    pub fn want_interrupts(&self, wanted: bool) {
        self.header[0][FLAGS].store(if wanted { 0 } else { MASK_INTERRUPT }, Relaxed);
        // Pairs with the fence below: either the producer sees the flag, or we see its index.
        fence(SeqCst);
    }

    /// Producer, after publishing: whether the consumer may be asleep.
    #[inline]
    pub fn interrupts_wanted(&self) -> bool {
        fence(SeqCst);
        self.header[0][FLAGS].load(Relaxed) & MASK_INTERRUPT == 0
    }

    #[inline]
    fn slot(&self, index: u16) -> &[AtomicU64; 2] {
        &self.slots[usize::from(index) & (self.slots.len() - 1)]
    }

    #[inline]
    pub fn prefetch<const WRITE: bool>(&self, index: u16) {
        memory::prefetch::<WRITE, _>(self.slot(index));
    }

    #[inline]
    pub fn load(&self, index: u16) -> Descriptor {
        let [a, b, c, d, e, f, g, h] = self.slot(index)[0].load(Relaxed).to_ne_bytes();
        let [i, j, k, l, ..] = self.slot(index)[1].load(Relaxed).to_ne_bytes();
        Descriptor {
            more: u16::from_ne_bytes([a, b]) & NEXT != 0,
            region: u16::from_ne_bytes([c, d]),
            len: u32::from_ne_bytes([e, f, g, h]),
            offset: u32::from_ne_bytes([i, j, k, l]),
        }
    }

    /// A server leaves the offset and the metadata alone, as they are the client's.
    #[inline]
    pub fn store(&self, index: u16, descriptor: Descriptor) {
        let [a, b] = (if descriptor.more { NEXT } else { 0 }).to_ne_bytes();
        let [c, d] = descriptor.region.to_ne_bytes();
        let [e, f, g, h] = descriptor.len.to_ne_bytes();
        self.slot(index)[0].store(u64::from_ne_bytes([a, b, c, d, e, f, g, h]), Relaxed);
        if self.role() == Role::Client {
            let [i, j, k, l] = descriptor.offset.to_ne_bytes();
            self.slot(index)[1].store(u64::from_ne_bytes([i, j, k, l, 0, 0, 0, 0]), Relaxed);
        }
    }

    /// The empty buffer of a slot, with its capacity as the length.
    #[inline]
    pub fn empty(&self, index: u16) -> Descriptor {
        match self.buffers {
            Some(BufferLayout { first, stride, size }) => {
                let offset = first + u32::from(index & (self.size() - 1)) * stride;
                Descriptor { more: false, region: 0, len: size, offset }
            }
            None => self.load(index),
        }
    }

    #[inline]
    pub fn buffer(&self, descriptor: Descriptor) -> Result<MappedBuffer<'_>, RingFault> {
        let region = self.regions.get(usize::from(descriptor.region)).ok_or(RingFault::Bounds)?;
        region.span(descriptor.offset as usize, descriptor.len as usize).ok_or(RingFault::Bounds)
    }

    /// Marks the whole connection as broken; its control thread then ends it.
    #[cold]
    pub fn fail(&self, fault: RingFault) {
        let _earlier = self.fault.set(fault);
    }

    #[inline]
    pub fn failed(&self) -> bool {
        self.fault.get().is_some()
    }
}
