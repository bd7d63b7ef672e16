//! Takes frames from a ring.
//!
//! The peer can rewrite a buffer at any moment, so frames are copied once into private memory:
//! what the caller checks is then what it stores and forwards.

use std::cell::Cell;

use arrayvec::ArrayVec;
use poolcache_wire::MAX_FRAME;

use super::config::Role;
use super::ring::{Descriptor, MemifRing, RingFault};
use crate::memory::{CACHE_LINE, MappedBuffer};
use crate::{BURST, Burst, DropReason, Drops, Frame, Peer};

/// Private memory that holds any burst.
pub const SCRATCH: usize = BURST * MAX_FRAME.next_multiple_of(CACHE_LINE);
/// How much of each frame is fetched before the first is touched.
const PREFETCH: usize = 3 * CACHE_LINE;
/// How much of a frame is fetched while the one before it is copied.
const PREFETCH_NEXT: usize = 2048;

/// The cursors are cells because a lent frame borrows the ring.
pub struct Consumer {
    pub ring: MemifRing,
    trusted: bool,
    /// The next slot to read.
    next: Cell<u16>,
    /// Slots before this one have gone back to the peer.
    released: Cell<u16>,
}

impl Consumer {
    /// To be called after the handshake, during which a DPDK server zeroes the indices.
    pub fn new(ring: MemifRing, trusted: bool) -> Self {
        ring.want_interrupts(false);
        if ring.role() == Role::Client {
            ring.publish(ring.size());
        }
        Self { ring, trusted, next: Cell::new(0), released: Cell::new(0) }
    }

    /// Slots that the peer claims to have filled and we have not read.
    #[inline]
    pub fn waiting(&self) -> u16 {
        if self.ring.failed() { 0 } else { self.ring.peer_index().wrapping_sub(self.next.get()) }
    }

    /// Gives the slots that were read back to the peer. `&mut` proves that none is still lent.
    #[inline]
    pub fn reclaim(&mut self) {
        self.release();
    }

    #[inline]
    fn release(&self) {
        let (from, to) = (self.released.replace(self.next.get()), self.next.get());
        if from == to {
            return;
        }
        if self.ring.role() == Role::Server {
            return self.ring.publish(to);
        }
        for slot in (0..to.wrapping_sub(from)).map(|step| from.wrapping_add(step)) {
            self.ring.store(slot, self.ring.empty(slot));
        }
        self.ring.publish(to.wrapping_add(self.ring.size()));
    }

    /// Fills an empty burst. `scratch` has [`SCRATCH`] bytes.
    #[inline]
    pub fn receive<'a>(
        &'a mut self,
        scratch: &'a mut [u8],
        burst: &mut Burst<'a>,
        drops: &mut Drops,
    ) {
        if let Err(fault) = self.read(scratch, burst, drops) {
            drops.add(DropReason::BadDescriptor, 1);
            self.ring.fail(fault);
        }
        if !self.trusted {
            self.release();
        }
    }

    #[inline]
    fn read<'a>(
        &'a self,
        mut scratch: &'a mut [u8],
        burst: &mut Burst<'a>,
        drops: &mut Drops,
    ) -> Result<(), RingFault> {
        let waiting = self.waiting();
        if waiting > self.ring.size() {
            return Err(RingFault::Index);
        }
        let first = self.next.get();
        let end = first.wrapping_add(waiting);

        // First check the descriptors of whole frames and start fetching them all, so that their
        // cache misses overlap.
        let mut whole = ArrayVec::<MappedBuffer<'a>, BURST>::new();
        for slot in (0..waiting.min(BURST as u16)).map(|step| first.wrapping_add(step)) {
            let descriptor = self.ring.load(slot);
            if descriptor.more || !(1..=MAX_FRAME).contains(&(descriptor.len as usize)) {
                break;
            }
            let buffer = self.ring.buffer(descriptor)?;
            buffer.prefetch(PREFETCH);
            whole.push(buffer);
        }
        self.next.set(first.wrapping_add(whole.len() as u16));
        for (position, &buffer) in whole.iter().enumerate() {
            if let Some(next) =
                whole.get(position + 1).filter(|next| !self.trusted && next.len() > PREFETCH)
            {
                next.prefetch(PREFETCH_NEXT);
            }
            burst.push(frame(if self.trusted {
                #[allow(unsafe_code)]
                // SAFETY: the operator vouches that the peer leaves a filled buffer alone until it
                // is released, and only `reclaim` does that, which ends `'a`.
                unsafe {
                    buffer.lend()
                }
            } else {
                buffer.copy_to(scratch);
                split_frame(&mut scratch, buffer.len())
            }));
        }

        for _ in whole.len()..BURST {
            if self.next.get() == end {
                break;
            }
            match self.gather(end, scratch)? {
                0 => drops.add(DropReason::Malformed, 1),
                len if len > MAX_FRAME => drops.add(DropReason::TooLarge, 1),
                len => burst.push(frame(split_frame(&mut scratch, len))),
            }
        }
        Ok(())
    }

    /// Reads one frame of any number of buffers, copying what fits a frame, and returns its length.
    fn gather(&self, end: u16, scratch: &mut [u8]) -> Result<usize, RingFault> {
        let mut len = 0usize;
        while self.next.get() != end {
            let slot = self.next.replace(self.next.get().wrapping_add(1));
            let descriptor = self.ring.load(slot);
            let buffer = self.ring.buffer(descriptor)?;
            let start = len;
            len = len.saturating_add(buffer.len());
            if len <= MAX_FRAME {
                buffer.copy_to(&mut scratch[start..]);
            }
            if !descriptor.more {
                return Ok(len);
            }
            // Some DPDK releases set this flag and never clear it.
            self.ring.store(slot, Descriptor { more: false, ..descriptor });
        }
        Err(RingFault::Chain)
    }
}

/// Splits a copied frame off the front of `scratch`.
#[inline]
fn split_frame<'a>(scratch: &mut &'a mut [u8], len: usize) -> &'a [u8] {
    let (frame, rest) = std::mem::take(scratch).split_at_mut(len.next_multiple_of(CACHE_LINE));
    *scratch = rest;
    &frame[..len]
}

#[inline]
fn frame(bytes: &[u8]) -> Frame<'_> {
    Frame { bytes, peer: &Peer::Memif, multicast: false }
}
