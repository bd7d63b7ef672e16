//! Puts frames on a ring, over several buffers where one is too small.

use super::config::Role;
use super::interrupt;
use super::ring::{Descriptor, MemifRing, RingFault};
use crate::SendError;
use crate::memory::MappedBuffer;

/// How many slots ahead buffers are prefetched for writing. The echo benchmark gained nothing
/// from more.
const AHEAD: u16 = 4;
const SLOTS_PER_LINE: u16 = 4;

pub struct Producer {
    ring: MemifRing,
    /// The next slot to fill.
    next: u16,
    /// Slots known to be free. The peer's index is read only when they run out.
    free: u16,
    published: u16,
}

impl Producer {
    pub fn new(ring: MemifRing) -> Self {
        Self { ring, next: 0, free: 0, published: 0 }
    }

    /// Writes a whole frame, or leaves the ring's indices and descriptors as they were.
    #[inline(always)]
    pub fn send(&mut self, header: &[u8], packet: &[u8]) -> Result<(), SendError> {
        let len = header.len() + packet.len();
        if self.free > 0 {
            let empty = self.ring.empty(self.next);
            if let (true, Ok(buffer)) = (len <= empty.len as usize, self.ring.buffer(empty)) {
                self.prefetch(buffer, empty.offset, len);
                buffer.write(0, header);
                buffer.write(header.len(), packet);
                self.commit(Descriptor { more: false, len: len as u32, ..empty });
                return Ok(());
            }
        }
        self.send_slowly(header, packet)
    }

    #[cold]
    #[inline(never)]
    fn send_slowly(&mut self, header: &[u8], packet: &[u8]) -> Result<(), SendError> {
        self.send_chain(header, packet).unwrap_or_else(|fault| {
            self.ring.fail(fault);
            self.free = 0;
            Err(SendError::Down)
        })
    }

    /// The next frames are probably as long as this one, and their buffers in the region of
    /// `buffer`, which is at `offset`. A wrong guess harms nothing, so nothing is checked.
    #[inline(always)]
    fn prefetch(&self, buffer: MappedBuffer<'_>, offset: u32, len: usize) {
        if self.free > 4 * AHEAD {
            if self.next.is_multiple_of(SLOTS_PER_LINE) {
                self.ring.prefetch::<true>(self.next.wrapping_add(4 * AHEAD));
            }
            let later = self.ring.empty(self.next.wrapping_add(AHEAD)).offset;
            buffer.prefetch_neighbour((later as isize).wrapping_sub(offset as isize), len);
        }
    }

    #[inline]
    fn commit(&mut self, descriptor: Descriptor) {
        self.ring.store(self.next, descriptor);
        self.next = self.next.wrapping_add(1);
        self.free -= 1;
    }

    fn send_chain(
        &mut self,
        header: &[u8],
        packet: &[u8],
    ) -> Result<Result<(), SendError>, RingFault> {
        let mut left = header.len() + packet.len();
        if self.ring.failed() {
            return Ok(Err(SendError::Down));
        }
        if !self.has_room(left)? {
            self.count_free()?;
            if !self.has_room(left)? {
                let never = self.free == self.ring.size();
                return Ok(Err(if never { SendError::TooLarge } else { SendError::Full }));
            }
        }
        let mut parts = [header, packet];
        // The room can only run out here if the peer shrinks buffers that it has offered.
        while self.free > 0 {
            let empty = self.ring.empty(self.next);
            let filled = self.ring.buffer(empty)?.fill(&mut parts);
            left -= filled;
            self.commit(Descriptor { more: left > 0, len: filled as u32, ..empty });
            if left == 0 {
                return Ok(Ok(()));
            }
        }
        Err(RingFault::Chain)
    }

    fn has_room(&self, mut len: usize) -> Result<bool, RingFault> {
        for step in 0..self.free {
            match self.ring.empty(self.next.wrapping_add(step)).len as usize {
                0 => return Err(RingFault::NoRoom),
                room if room >= len => return Ok(true),
                room => len -= room,
            }
        }
        Ok(false)
    }

    fn count_free(&mut self) -> Result<(), RingFault> {
        let lead = if self.ring.role() == Role::Client { self.ring.size() } else { 0 };
        self.free = self.ring.peer_index().wrapping_add(lead).wrapping_sub(self.next);
        if self.free > self.ring.size() { Err(RingFault::Index) } else { Ok(()) }
    }

    /// Returns `false` if the ring is broken, and what was sent is lost.
    #[inline]
    pub fn flush(&mut self) -> bool {
        if self.published == self.next || self.ring.failed() {
            return !self.ring.failed();
        }
        self.published = self.next;
        self.ring.publish(self.next);
        if self.ring.interrupts_wanted() {
            interrupt::raise(&self.ring.interrupt);
        }
        true
    }
}
