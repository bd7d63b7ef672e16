//! One AF_XDP socket. Each half has its own share of the frame memory, so they never meet.
//!
//! Every ring has as many entries as its half has chunks, so a ring that we write is never full.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use poolcache_wire::MAX_FRAME;
use rustix::io::Errno;
use rustix::net::RecvFlags;

use super::halves::{Parts, Raw, RxRing, TxRing};
use super::sys;
use super::xsk_ring::{Descriptor, Entry, Kind, Ring};
use crate::memory::Mapping;
use crate::{BURST, DropReason, Drops, Flush, SendError};

/// What the kernel keeps free before a received frame.
pub const HEADROOM: usize = 256;
/// The longest NDN frame with all its headers, and some to spare.
const LONGEST: usize = MAX_FRAME + 128;
/// Enough for the headers and a usual Interest.
const PREFETCH: usize = 192;

/// Gives an unbound socket its memory and rings.
pub fn equip(socket: OwnedFd, chunk: usize, slots: usize) -> io::Result<(Rx, Tx)> {
    /// `struct xdp_umem_reg`.
    #[repr(C)]
    struct Registration {
        address: u64,
        len: u64,
        chunk: u32,
        unused: [u32; 3],
    }
    let len = 2 * slots * chunk;
    let memory = Mapping::anonymous(len)?;
    let registration = Registration {
        address: memory.address() as u64,
        len: len as u64,
        chunk: chunk as u32,
        unused: [0; 3],
    };
    sys::set(&socket, libc::SOL_XDP, libc::XDP_UMEM_REG, &registration)?;

    let socket = Arc::new(socket);
    let chunks =
        |first: usize| (first..first + slots).map(|index| (index * chunk) as u64).collect();
    let mut rx = Rx {
        ring: Ring::map(&socket, Kind::Receive, slots)?,
        fill: Ring::map(&socket, Kind::Fill, slots)?,
        socket: socket.clone(),
        memory: memory.clone(),
        lent: chunks(0),
        scratch: vec![0; BURST * LONGEST].into(),
    };
    rx.refill();
    let tx = Tx {
        ring: Ring::map(&socket, Kind::Transmit, slots)?,
        completion: Ring::map(&socket, Kind::Completion, slots)?,
        socket,
        memory,
        chunk,
        free: chunks(slots),
        pending: false,
    };
    Ok((rx, tx))
}

pub struct Rx {
    socket: Arc<OwnedFd>,
    ring: Ring<Entry>,
    fill: Ring<AtomicU64>,
    memory: Mapping,
    /// The chunks of the burst on loan.
    lent: Vec<u64>,
    /// Where frames that span chunks are put together.
    scratch: Box<[u8]>,
}

impl Rx {
    #[inline]
    fn refill(&mut self) {
        if !self.lent.is_empty() {
            self.lent.drain(..).for_each(|address| self.fill.advance().store(address, Relaxed));
            self.fill.publish();
        }
    }
}

impl RxRing for Rx {
    #[inline]
    fn lend<'a>(&'a mut self, mut each: impl FnMut(Result<Raw<'a>, DropReason>)) {
        if self.settle() {
            return;
        }
        let mut waiting = self.ring.waiting();
        // Another core or the NIC wrote the frames; fetch them together and not one by one.
        for descriptor in
            (0..waiting.min(BURST as u32)).map(|ahead| Descriptor::load(self.ring.peek(ahead)))
        {
            if let Some(frame) =
                self.memory.span(descriptor.address as usize, descriptor.len as usize)
            {
                frame.prefetch(PREFETCH);
            }
        }
        for scratch in self.scratch.chunks_exact_mut(LONGEST) {
            let mut len = 0;
            // The kernel publishes whole frames only.
            let frame = loop {
                let descriptor = Descriptor::load(self.ring.advance());
                waiting -= 1;
                self.lent.push(descriptor.address);
                let part = self.memory.span(descriptor.address as usize, descriptor.len as usize);
                let part = part.expect("the kernel stays inside the registered memory");
                if len == 0 && !descriptor.more {
                    #[allow(unsafe_code)]
                    // SAFETY: the kernel leaves a chunk alone until `refill` returns it, which ends `'a`.
                    break Some(unsafe { part.lend() });
                }
                if let Some(room) = scratch.get_mut(len..len + part.len()) {
                    part.copy_to(room);
                }
                len += part.len();
                if !descriptor.more || waiting == 0 {
                    break scratch.get(..len);
                }
            };
            each(frame.map(|bytes| Raw { bytes, tag: 0 }).ok_or(DropReason::TooLarge));
            if waiting == 0 {
                break;
            }
        }
        self.ring.publish();
    }

    #[inline]
    fn settle(&mut self) -> bool {
        let refilled = !self.lent.is_empty();
        self.refill();
        let idle = self.ring.waiting() == 0;
        // A zero-copy driver that ran out of chunks waits to be told of new ones.
        if (idle || refilled) && self.fill.needs_wakeup() {
            let _only_a_signal =
                rustix::net::recv(&self.socket, &mut [0u8; 0], RecvFlags::DONTWAIT);
        }
        idle
    }

    fn socket(&self) -> &OwnedFd {
        &self.socket
    }

    fn kernel_drops(&mut self) -> Drops {
        let mut drops = Drops::default();
        if let Ok([no_chunk, _, _, ring_full, ..]) =
            sys::get::<[u64; 6]>(&self.socket, libc::SOL_XDP, libc::XDP_STATISTICS)
        {
            drops.add(DropReason::ReceiveFull, no_chunk + ring_full);
        }
        drops
    }
}

pub struct Tx {
    socket: Arc<OwnedFd>,
    ring: Ring<Entry>,
    completion: Ring<AtomicU64>,
    memory: Mapping,
    chunk: usize,
    /// A stack, so that the chunks still in the cache are used first.
    free: Vec<u64>,
    /// Whether the kernel has yet to take the last frame.
    pending: bool,
}

impl Tx {
    fn reap(&mut self) {
        let completed = self.completion.waiting();
        if completed > 0 {
            self.free.extend((0..completed).map(|_| self.completion.advance().load(Relaxed)));
            self.completion.publish();
        }
    }
}

impl TxRing for Tx {
    #[inline]
    fn push(&mut self, mut parts: Parts<'_>, mut len: usize) -> Result<(), SendError> {
        if self.free.len() * self.chunk < len {
            self.reap();
            if self.free.len() * self.chunk < len {
                return Err(SendError::Full);
            }
        }
        while len > 0 {
            let address = self.free.pop().expect("the chunks were counted");
            let chunk = self.memory.span(address as usize, self.chunk);
            let filled =
                chunk.expect("the kernel completes only chunks that it was given").fill(&mut parts);
            len -= filled;
            Descriptor { address, len: filled as u32, more: len > 0 }.store(self.ring.advance());
        }
        self.pending = true;
        Ok(())
    }

    fn flush(&mut self, drops: &mut Drops) -> Flush {
        if !self.pending {
            return Flush::Done;
        }
        self.ring.publish();
        // The flag must be read after the index is visible, or a driver could go idle in between.
        std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
        // In copy mode one call sends 32 frames at most, so call for as long as it makes progress.
        let mut backlog = u32::MAX;
        let mut down = false;
        while self.ring.needs_wakeup() && (1..backlog).contains(&self.ring.backlog()) {
            backlog = self.ring.backlog();
            match sys::kick(&self.socket) {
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
