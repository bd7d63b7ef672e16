//! The receiving half of an AF_XDP socket.

use std::io;
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use poolcache_wire::MAX_FRAME;
use rustix::net::RecvFlags;

use super::ring::{Entry, RingKind, XdpDescriptor, XskRing};
use super::socket::XskSocket;
use super::umem::Umem;
use crate::nic::queue::{RawFrame, RxRing};
use crate::nic::sys;
use crate::{BURST, DropReason, Drops};

/// The longest NDN frame with all its headers, and some to spare.
const MAX_RAW_FRAME: usize = MAX_FRAME + 128;
/// Enough for the headers and a usual Interest.
const PREFETCH: usize = 192;
/// A shorter frame is not offered to sending halves, which then copy its few cache lines.
const MIN_OFFERED_LEN: usize = 512;
/// Sending halves get one chunk in this many, so that a stalled one cannot stop the receiving.
const OFFERED_PART: usize = 4;

pub struct XskRx {
    socket: Arc<XskSocket>,
    ring: XskRing<Entry>,
    fill: XskRing<AtomicU64>,
    umem: Arc<Umem>,
    /// The chunks of the burst on loan: those that only we use, and those on offer.
    lent: Vec<u64>,
    offered: Vec<u64>,
    /// The chunks that sending halves have taken and not given back.
    with_tx: Vec<u64>,
    /// Where frames that span chunks are put together.
    scratch: Box<[u8]>,
}

impl XskRx {
    pub(super) fn new(
        socket: Arc<XskSocket>,
        umem: Arc<Umem>,
        own: Range<u64>,
    ) -> io::Result<Self> {
        let mut rx = Self {
            ring: XskRing::map(&socket.fd, RingKind::Receive, umem.layout.slots)?,
            fill: XskRing::map(&socket.fd, RingKind::Fill, umem.layout.slots)?,
            socket,
            lent: own.step_by(umem.layout.chunk).collect(),
            offered: Vec::with_capacity(BURST),
            with_tx: Vec::with_capacity(umem.layout.slots / OFFERED_PART),
            scratch: vec![0; BURST * MAX_RAW_FRAME].into(),
            umem,
        };
        rx.refill();
        Ok(rx)
    }

    /// Puts free chunks on the fill ring, and says whether there were any.
    #[inline]
    fn refill(&mut self) -> bool {
        self.release();
        self.lent.extend(self.with_tx.extract_if(.., |address| self.umem.is_rx_only(*address)));
        if self.lent.is_empty() {
            return false;
        }
        self.lent.drain(..).for_each(|address| self.fill.advance().store(address, Relaxed));
        self.fill.publish();
        true
    }
}

impl RxRing for XskRx {
    #[inline]
    fn lend<'a>(&'a mut self, mut each: impl FnMut(Result<RawFrame<'a>, DropReason>)) {
        if self.reclaim() {
            return;
        }
        let mut waiting = self.ring.waiting();
        // Another core or the NIC wrote the frames; fetch them together and not one by one.
        for descriptor in
            (0..waiting.min(BURST as u32)).map(|ahead| XdpDescriptor::load(self.ring.peek(ahead)))
        {
            self.umem.span(descriptor.address, descriptor.len as usize).prefetch(PREFETCH);
        }
        let most_offers = self.umem.layout.slots / OFFERED_PART - self.with_tx.len();
        for scratch in self.scratch.chunks_exact_mut(MAX_RAW_FRAME) {
            let mut len = 0;
            // The kernel publishes whole frames only.
            let frame = loop {
                let descriptor = XdpDescriptor::load(self.ring.advance());
                waiting -= 1;
                let part = self.umem.span(descriptor.address, descriptor.len as usize);
                let is_whole = len == 0 && !descriptor.more;
                if is_whole && part.len() >= MIN_OFFERED_LEN && self.offered.len() < most_offers {
                    self.umem.offer(descriptor.address);
                    self.offered.push(descriptor.address);
                } else {
                    self.lent.push(descriptor.address);
                }
                if is_whole {
                    #[allow(unsafe_code)]
                    // SAFETY: neither the kernel nor a sending half writes to the chunk before
                    // `release`, which ends `'a`.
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
            each(frame.map(|bytes| RawFrame { bytes, tag: 0 }).ok_or(DropReason::TooLarge));
            if waiting == 0 {
                break;
            }
        }
        self.ring.publish();
    }

    #[inline]
    fn release(&mut self) {
        for address in self.offered.drain(..) {
            if self.umem.end_offer(address) { &mut self.with_tx } else { &mut self.lent }
                .push(address);
        }
    }

    #[inline]
    fn reclaim(&mut self) -> bool {
        let refilled = self.refill();
        let idle = self.ring.waiting() == 0;
        // A zero-copy driver that ran out of chunks waits to be told of new ones.
        if (idle || refilled) && self.fill.needs_wakeup() {
            let _only_a_signal =
                rustix::net::recv(&self.socket.fd, &mut [0u8; 0], RecvFlags::DONTWAIT);
        }
        idle
    }

    fn socket(&self) -> &OwnedFd {
        &self.socket.fd
    }

    fn kernel_drops(&mut self) -> Drops {
        let mut drops = Drops::default();
        if let Ok([no_chunk, _, _, ring_full, ..]) =
            sys::get::<[u64; 6]>(&self.socket.fd, libc::SOL_XDP, libc::XDP_STATISTICS)
        {
            drops.add(DropReason::ReceiveFull, no_chunk + ring_full);
        }
        drops
    }
}
