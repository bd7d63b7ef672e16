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

use super::Config;
use super::channel::{Channel, Hangup, hang_up};
use super::consumer::Consumer;
use super::interrupt::{self, new_eventfd};
use super::producer::Producer;
use super::ring::{Fault, Ring};
use crate::Link;

/// How often a control thread looks after its connection, or tries to make one.
pub const TICK: Duration = Duration::from_millis(100);

/// The rings of a finished handshake; at least one each way.
pub struct Rings {
    pub incoming: Vec<Ring>,
    pub outgoing: Vec<Ring>,
}

/// A worker's way to the peer.
#[derive(Default)]
pub enum Outlet {
    #[default]
    Down,
    Own(Producer),
    /// The peer has fewer rings than we have workers.
    Shared(Arc<Mutex<Producer>>),
}

/// Passes the newest value to a worker, which never waits for it.
#[derive(Default)]
pub struct Mailbox<T> {
    full: AtomicBool,
    value: Mutex<T>,
}

impl<T: Default> Mailbox<T> {
    fn post(&self, value: T) {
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

/// One worker's place at the interface.
pub struct Seat {
    pub incoming: Mailbox<Vec<Consumer>>,
    pub outgoing: Mailbox<Outlet>,
    /// An epoll set of `bell` and the interrupts of the worker's rings. They are edge-triggered, so
    /// a worker never reads a file that the peer could make blocking.
    pub wakeups: OwnedFd,
    bell: OwnedFd,
}

impl Seat {
    fn new() -> io::Result<Self> {
        let wakeups = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        let seat = Self {
            incoming: Mailbox::default(),
            outgoing: Mailbox::default(),
            wakeups,
            bell: new_eventfd()?,
        };
        seat.watch(&seat.bell)?;
        Ok(seat)
    }

    fn watch(&self, file: &OwnedFd) -> io::Result<()> {
        Ok(epoll::add(&self.wakeups, file, EventData::new_u64(0), EventFlags::IN | EventFlags::ET)?)
    }

    fn wake(&self) {
        let _cannot_fill = rustix::io::write(&self.bell, &1u64.to_ne_bytes());
    }
}

pub struct Interface {
    pub config: Config,
    pub seats: Vec<Seat>,
    /// Counts ups and downs, so it is odd while the link is up.
    changes: AtomicU64,
    closed: AtomicBool,
    /// Held by the thread that serves the peer.
    pub occupied: Mutex<()>,
    /// The shape of the connection, or why there is none.
    pub status: Mutex<String>,
}

impl Interface {
    pub fn new(config: Config, workers: usize) -> io::Result<Self> {
        interrupt::prepare();
        Ok(Self {
            config,
            seats: (0..workers).map(|_| Seat::new()).collect::<io::Result<_>>()?,
            changes: AtomicU64::new(0),
            closed: AtomicBool::new(false),
            occupied: Mutex::new(()),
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

    pub fn report(&self, why: &Hangup) {
        self.status.lock().clone_from(&why.0);
    }

    /// Lends the rings to the workers until the connection ends, and says why it did.
    pub fn serve(&self, channel: &Channel, rings: &Rings) -> Hangup {
        let (incoming, outgoing) = (rings.incoming.len(), rings.outgoing.len());
        *self.status.lock() = format!("connected with {incoming} rings in and {outgoing} out");
        self.distribute(rings);
        self.announce();

        let Err(why) = self.supervise(channel, rings);

        for (ring, seat) in self.seated(rings) {
            let _never_added = epoll::delete(&seat.wakeups, &ring.interrupt);
        }
        for seat in &self.seats {
            seat.incoming.post(Vec::new());
            seat.outgoing.post(Outlet::Down);
        }
        self.report(&why);
        self.announce();
        why
    }

    fn announce(&self) {
        self.changes.fetch_add(1, Release);
        self.seats.iter().for_each(Seat::wake);
    }

    /// Each incoming ring with the worker that reads it.
    fn seated<'a>(&'a self, rings: &'a Rings) -> impl Iterator<Item = (&'a Ring, &'a Seat)> {
        rings.incoming.iter().zip(self.seats.iter().cycle())
    }

    fn distribute(&self, rings: &Rings) {
        let workers = self.seats.len();
        for (worker, seat) in self.seats.iter().enumerate() {
            let own = rings.incoming.iter().skip(worker).step_by(workers);
            seat.incoming
                .post(own.map(|ring| Consumer::new(ring.clone(), self.config.trusted)).collect());
        }
        for (index, ring) in rings.outgoing.iter().enumerate().take(workers) {
            let producer = Producer::new(ring.clone());
            if index + rings.outgoing.len() >= workers {
                self.seats[index].outgoing.post(Outlet::Own(producer));
                continue;
            }
            let shared = Arc::new(Mutex::new(producer));
            for seat in self.seats.iter().skip(index).step_by(rings.outgoing.len()) {
                seat.outgoing.post(Outlet::Shared(shared.clone()));
            }
        }
    }

    fn supervise(
        &self,
        channel: &Channel,
        rings: &Rings,
    ) -> Result<std::convert::Infallible, Hangup> {
        self.seated(rings).try_for_each(|(ring, seat)| seat.watch(&ring.interrupt))?;
        let mut seen = vec![0; rings.incoming.len()];
        loop {
            if channel.readable(TICK)? {
                channel.receive()?;
                return hang_up("a control message came after the handshake");
            }
            if self.is_closed() {
                return hang_up("the interface was closed");
            }
            for ring in rings.outgoing.iter().filter(|ring| unblock(&ring.interrupt)) {
                ring.fail(Fault::Interrupt);
            }
            if let Some(fault) = rings.incoming[0].fault.get() {
                return hang_up(fault.to_string());
            }
            // DPDK has no fence between publishing and reading our flag, so it can miss a sleeper.
            for ((ring, seat), seen) in self.seated(rings).zip(&mut seen) {
                let index = ring.peer_index();
                if std::mem::replace(seen, index) != index && ring.interrupts_wanted() {
                    seat.wake();
                }
            }
        }
    }

    /// After a connection: keeps its interrupts from blocking a worker that was about to raise one.
    /// Waits until the workers have let go of the rings; an idle one may never, hence the bound.
    pub fn retire(rings: Rings) {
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

/// Empties a counter that the peer has filled, which frees a worker that [waits](interrupt::raise)
/// there, and says whether it was one.
fn unblock(interrupt: &OwnedFd) -> bool {
    // One that has overflowed reports an error in place of nothing.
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
