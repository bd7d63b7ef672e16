//! One worker's receiver and transmitter on a memif.

use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use parking_lot::Mutex;
use poolcache_wire::MAX_FRAME;
use rustix::event::{Timespec, epoll};

use super::config::MAX_RINGS;
use super::consumer::{Consumer, SCRATCH};
use super::interface::{MemifInterface, WorkerProducer, WorkerSlot};
use super::producer::Producer;
use super::server::MemifListener;
use crate::memory::CACHE_LINE;
use crate::{Burst, DropReason, Drops, Flush, Link, Peer, Receiver, SendError, Transmitter};

/// Held by every half of every queue; the last one closes the interface.
pub struct InterfaceHandle {
    pub interface: Arc<MemifInterface>,
    pub _listener: Option<Arc<MemifListener>>,
}

impl Drop for InterfaceHandle {
    fn drop(&mut self) {
        self.interface.close();
    }
}

pub struct MemifRx {
    handle: Arc<InterfaceHandle>,
    worker: usize,
    rings: Vec<Consumer>,
    /// The ring that gave the last burst.
    turn: usize,
    scratch: Box<[u8]>,
    /// Whether the caller may have slept, so that wake-ups need clearing.
    slept: bool,
    drops: Drops,
}

impl MemifRx {
    pub(super) fn new(handle: Arc<InterfaceHandle>, worker: usize) -> Self {
        let scratch = vec![0; SCRATCH + CACHE_LINE].into();
        Self {
            handle,
            worker,
            rings: Vec::new(),
            turn: 0,
            scratch,
            slept: false,
            drops: Drops::default(),
        }
    }

    #[inline]
    fn slot(&self) -> &WorkerSlot {
        &self.handle.interface.worker_slots[self.worker]
    }

    #[cold]
    fn change_rings(&mut self) {
        let Some(rings) = self.slot().incoming.take() else { return };
        for old in std::mem::replace(&mut self.rings, rings) {
            self.drops.add(DropReason::LinkDown, old.waiting().min(old.ring.size()).into());
        }
        self.turn = 0;
    }

    #[inline]
    fn reclaim(&mut self) {
        if let Some(consumer) = self.rings.get_mut(self.turn) {
            consumer.reclaim();
        }
    }
}

impl Receiver for MemifRx {
    fn receive(&mut self) -> Burst<'_> {
        self.reclaim();
        if self.slot().incoming.is_full() {
            self.change_rings();
        }
        let mut burst = Burst::new();
        let mut in_turn =
            (self.turn + 1..self.rings.len()).chain(0..self.rings.len().min(self.turn + 1));
        if let Some(turn) = in_turn.find(|&turn| self.rings[turn].waiting() > 0) {
            self.turn = turn;
            let aligned = self.scratch.as_ptr().addr().wrapping_neg() % CACHE_LINE;
            self.rings[turn].receive(&mut self.scratch[aligned..], &mut burst, &mut self.drops);
        }
        burst
    }

    fn fd(&self) -> BorrowedFd<'_> {
        self.slot().wakeups.as_fd()
    }

    fn arm(&mut self) -> bool {
        self.reclaim();
        self.rings.iter().for_each(|consumer| consumer.ring.want_interrupts(true));
        self.slept = !self.slot().incoming.is_full()
            && self.rings.iter().all(|consumer| consumer.waiting() == 0);
        self.slept
    }

    fn disarm(&mut self) {
        self.rings.iter().for_each(|consumer| consumer.ring.want_interrupts(false));
        if std::mem::take(&mut self.slept) {
            let mut events = [MaybeUninit::uninit(); MAX_RINGS as usize + 1];
            // Left uncleared, an event only ends the next sleep early.
            let _cleared =
                epoll::wait(&self.slot().wakeups, &mut events, Some(&Timespec::default()));
        }
    }

    fn link(&self) -> Link {
        self.handle.interface.link()
    }

    fn describe(&self) -> String {
        self.handle.interface.status.lock().clone()
    }

    fn drops(&mut self) -> Drops {
        self.drops
    }
}

pub struct MemifTx {
    handle: Arc<InterfaceHandle>,
    worker: usize,
    producer: WorkerProducer,
    /// Frames sent since the last flush.
    unflushed: u64,
    drops: Drops,
}

impl MemifTx {
    pub(super) fn new(handle: Arc<InterfaceHandle>, worker: usize) -> Self {
        Self {
            handle,
            worker,
            producer: WorkerProducer::Down,
            unflushed: 0,
            drops: Drops::default(),
        }
    }

    #[inline]
    fn follow_link(&mut self) {
        let handoff = &self.handle.interface.worker_slots[self.worker].outgoing;
        if handoff.is_full()
            && let Some(producer) = handoff.take()
        {
            self.producer = producer;
            self.drops.add(DropReason::LinkDown, std::mem::take(&mut self.unflushed));
        }
    }
}

#[inline(never)]
fn send_shared(producer: &Mutex<Producer>, header: &[u8], packet: &[u8]) -> Result<(), SendError> {
    producer.lock().send(header, packet)
}

impl Transmitter for MemifTx {
    fn send(&mut self, peer: &Peer, header: &[u8], packet: &[u8]) -> Result<(), SendError> {
        if self.unflushed == 0 {
            self.follow_link();
        }
        let sent = match &mut self.producer {
            _ if !matches!(peer, Peer::Memif) => Err(SendError::Unreachable),
            _ if header.len() + packet.len() > MAX_FRAME => Err(SendError::TooLarge),
            WorkerProducer::Own(producer) => producer.send(header, packet),
            WorkerProducer::Shared(producer) => send_shared(producer, header, packet),
            WorkerProducer::Down => Err(SendError::Down),
        };
        self.unflushed += u64::from(sent.is_ok());
        self.drops.record(sent)
    }

    fn flush(&mut self) -> Flush {
        self.follow_link();
        let frames = std::mem::take(&mut self.unflushed);
        let is_sent = match &mut self.producer {
            _ if frames == 0 => true,
            WorkerProducer::Own(producer) => producer.flush(),
            WorkerProducer::Shared(producer) => producer.lock().flush(),
            WorkerProducer::Down => false,
        };
        if !is_sent {
            self.drops.add(DropReason::LinkDown, frames);
        }
        Flush::Done
    }

    fn mtu(&self, _: &Peer) -> usize {
        MAX_FRAME
    }

    fn drops(&self) -> Drops {
        self.drops
    }
}
