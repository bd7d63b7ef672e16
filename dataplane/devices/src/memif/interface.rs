//! What the workers and the control thread of one memif share, and the life of a connection.

use std::io::{self, IoSliceMut};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use parking_lot::Mutex;
use rustix::event::epoll::{self, EventData, EventFlags};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{ReadWriteFlags, preadv2};

use super::channel::{ControlChannel, DisconnectReason, disconnect_with};
use super::config::MemifConfig;
use super::consumer::Consumer;
use super::interrupt::{self, new_eventfd};
use super::producer::Producer;
use super::ring::{MemifRing, RingFault};
use crate::Link;

/// How often a control thread looks after its connection, or tries to make one.
pub const TICK: Duration = Duration::from_millis(100);

/// The rings of a finished handshake; at least one each way.
pub struct ConnectedRings {
    pub incoming: Vec<MemifRing>,
    pub outgoing: Vec<MemifRing>,
}

/// The ring that a worker sends on.
#[derive(Default)]
pub enum WorkerProducer {
    #[default]
    Down,
    Own(Producer),
    /// The peer has fewer rings than we have workers.
    Shared(Arc<Mutex<Producer>>),
}

/// Passes the newest value to a worker, which never waits for it.
#[derive(Default)]
pub struct Handoff<T> {
    full: AtomicBool,
    value: Mutex<T>,
}

impl<T: Default> Handoff<T> {
    fn put(&self, value: T) {
        let mut slot = self.value.lock();
        *slot = value;
        self.full.store(true, Release);
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.full.load(Acquire)
    }

    pub fn take(&self) -> Option<T> {
        let mut slot = self.value.try_lock()?;
        self.full.swap(false, Relaxed).then(|| std::mem::take(&mut *slot))
    }
}

/// What the control thread hands to one worker, and how it wakes that worker.
pub struct WorkerSlot {
    pub incoming: Handoff<Vec<Consumer>>,
    pub outgoing: Handoff<WorkerProducer>,
    /// An epoll set of `eventfd` and the interrupts of the worker's rings. They are edge-triggered, so
    /// a worker never reads a file that the peer could make blocking.
    pub wakeups: OwnedFd,
    eventfd: OwnedFd,
}

impl WorkerSlot {
    fn new() -> io::Result<Self> {
        let wakeups = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        let slot = Self {
            incoming: Handoff::default(),
            outgoing: Handoff::default(),
            wakeups,
            eventfd: new_eventfd()?,
        };
        slot.watch(&slot.eventfd)?;
        Ok(slot)
    }

    fn watch(&self, file: &OwnedFd) -> io::Result<()> {
        Ok(epoll::add(&self.wakeups, file, EventData::new_u64(0), EventFlags::IN | EventFlags::ET)?)
    }

    fn wake(&self) {
        let _cannot_fill = rustix::io::write(&self.eventfd, &1u64.to_ne_bytes());
    }
}

pub struct MemifInterface {
    pub config: MemifConfig,
    pub worker_slots: Vec<WorkerSlot>,
    /// Counts ups and downs, so it is odd while the link is up.
    changes: AtomicU64,
    closed: AtomicBool,
    /// Held by the thread that serves the peer.
    pub connection_lock: Mutex<()>,
    /// A description of the connection, or why there is none.
    pub status: Mutex<String>,
}

impl MemifInterface {
    pub fn new(config: MemifConfig, workers: usize) -> io::Result<Self> {
        interrupt::prepare();
        Ok(Self {
            config,
            worker_slots: (0..workers).map(|_| WorkerSlot::new()).collect::<io::Result<_>>()?,
            changes: AtomicU64::new(0),
            closed: AtomicBool::new(false),
            connection_lock: Mutex::new(()),
            status: Mutex::new("waiting for the peer".to_owned()),
        })
    }

    pub fn close(&self) {
        self.closed.store(true, Release);
    }

    pub fn is_closed(&self) -> bool {
        self.closed.load(Acquire)
    }

    pub fn link(&self) -> Link {
        match self.changes.load(Acquire) {
            changes if changes % 2 == 1 => Link::Up { connection: changes.div_ceil(2) },
            _ => Link::Down,
        }
    }

    pub fn report(&self, why: &DisconnectReason) {
        self.status.lock().clone_from(&why.0);
    }

    /// Lends the rings to the workers until the connection ends, and says why it did.
    pub fn serve(&self, channel: &ControlChannel, rings: &ConnectedRings) -> DisconnectReason {
        let (incoming, outgoing) = (rings.incoming.len(), rings.outgoing.len());
        *self.status.lock() = format!("connected with {incoming} rings in and {outgoing} out");
        self.distribute(rings);
        self.signal_link_change();

        let Err(why) = self.supervise(channel, rings);

        for (ring, slot) in self.incoming_with_workers(rings) {
            let _never_added = epoll::delete(&slot.wakeups, &ring.interrupt);
        }
        for slot in &self.worker_slots {
            slot.incoming.put(Vec::new());
            slot.outgoing.put(WorkerProducer::Down);
        }
        self.report(&why);
        self.signal_link_change();
        why
    }

    fn signal_link_change(&self) {
        self.changes.fetch_add(1, Release);
        self.worker_slots.iter().for_each(WorkerSlot::wake);
    }

    /// Each incoming ring with the worker that reads it.
    fn incoming_with_workers<'a>(
        &'a self,
        rings: &'a ConnectedRings,
    ) -> impl Iterator<Item = (&'a MemifRing, &'a WorkerSlot)> {
        rings.incoming.iter().zip(self.worker_slots.iter().cycle())
    }

    fn distribute(&self, rings: &ConnectedRings) {
        let workers = self.worker_slots.len();
        for (worker, slot) in self.worker_slots.iter().enumerate() {
            let own = rings.incoming.iter().skip(worker).step_by(workers);
            slot.incoming
                .put(own.map(|ring| Consumer::new(ring.clone(), self.config.trusted)).collect());
        }
        for (index, ring) in rings.outgoing.iter().enumerate().take(workers) {
            let producer = Producer::new(ring.clone());
            if index + rings.outgoing.len() >= workers {
                self.worker_slots[index].outgoing.put(WorkerProducer::Own(producer));
                continue;
            }
            let shared = Arc::new(Mutex::new(producer));
            for slot in self.worker_slots.iter().skip(index).step_by(rings.outgoing.len()) {
                slot.outgoing.put(WorkerProducer::Shared(shared.clone()));
            }
        }
    }

    fn supervise(
        &self,
        channel: &ControlChannel,
        rings: &ConnectedRings,
    ) -> Result<std::convert::Infallible, DisconnectReason> {
        self.incoming_with_workers(rings)
            .try_for_each(|(ring, slot)| slot.watch(&ring.interrupt))?;
        let mut seen = vec![0; rings.incoming.len()];
        loop {
            if channel.readable(TICK)? {
                channel.receive()?;
                return disconnect_with("a control message came after the handshake");
            }
            if self.is_closed() {
                return disconnect_with("the interface was closed");
            }
            for ring in rings.outgoing.iter().filter(|ring| unblock(&ring.interrupt)) {
                ring.fail(RingFault::Interrupt);
            }
            if let Some(fault) = rings.incoming[0].fault.get() {
                return disconnect_with(fault.to_string());
            }
            // DPDK has no fence between publishing and reading our flag, so it can miss a sleeper.
            for ((ring, slot), seen) in self.incoming_with_workers(rings).zip(&mut seen) {
                let index = ring.peer_index();
                if std::mem::replace(seen, index) != index && ring.interrupts_wanted() {
                    slot.wake();
                }
            }
        }
    }

    /// After a connection: keeps its interrupts from blocking a worker that was about to raise one.
    /// Waits until the workers have dropped the rings. An idle one may never, so the wait is bounded.
    pub fn retire(rings: ConnectedRings) {
        for _ in 0..50 {
            let mut held = rings
                .outgoing
                .iter()
                .filter(|ring| Arc::strong_count(&ring.interrupt) > 1)
                .peekable();
            if held.peek().is_none() {
                return;
            }
            held.for_each(|ring| _ = unblock(&ring.interrupt));
            std::thread::sleep(TICK / 50);
        }
    }
}

/// If the peer has filled this eventfd to its limit, empties it and returns true. That frees a worker
/// which is blocked in [`interrupt::raise`].
fn unblock(interrupt: &OwnedFd) -> bool {
    // An eventfd that has overflowed polls as an error, so test for the absence of OUT.
    let mut state = [PollFd::new(interrupt, PollFlags::OUT)];
    let full = poll(&mut state, Some(&Timespec::default())).is_ok()
        && !state[0].revents().contains(PollFlags::OUT);
    if full {
        let _emptied = preadv2(
            interrupt,
            &mut [IoSliceMut::new(&mut [0; 8])],
            u64::MAX,
            ReadWriteFlags::NOWAIT,
        );
    }
    full
}
