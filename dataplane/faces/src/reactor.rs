//! One worker's part of the faces: it receives bursts, and sends what the engine gives it.

#[path = "link_service/congestion.rs"]
mod congestion;
#[path = "transport/udp.rs"]
mod datagrams;
#[path = "link_service/ingress.rs"]
mod intake;
mod loans;
#[path = "link_service/mod.rs"]
mod outlet;
#[path = "worker/face_map.rs"]
mod port;
#[path = "worker/overload.rs"]
mod precedence;
#[path = "transport/send_queue.rs"]
mod queue;
#[path = "transport/ring.rs"]
mod rings;
#[path = "worker/poller.rs"]
mod sources;
#[path = "transport/stream.rs"]
mod streams;
#[path = "transport/gso.rs"]
mod trains;

use std::io;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use poolcache_dataplane::Frame;
use poolcache_tables::{FaceId, Instant};

pub use outlet::Outlet;

use self::intake::Batch;
use self::precedence::Origin;
use self::rings::Inlet;
use self::sources::Sources;
use crate::Error;
use crate::shared::Shared;
use crate::sys::{Buffers, Completion};

/// While a worker polls packet rings, it asks quiet sockets only this often.
const SOCKET_GAP: Duration = Duration::from_micros(50);
/// The longest sleep while a device has frames that the kernel has not taken.
const RETRY: Duration = Duration::from_millis(1);

/// A [`Reactor`] on its way to its thread.
#[derive(Debug)]
pub struct ReactorSeed {
    shared: Arc<Shared>,
    worker: usize,
}

impl ReactorSeed {
    pub(crate) fn new(shared: &Arc<Shared>, worker: usize) -> Self {
        Self { shared: shared.clone(), worker }
    }

    /// Makes the reactor, which stays on the calling thread because its io_uring does.
    pub fn start(self) -> Result<Reactor, Error> {
        let failed = || Error::system("set up a worker's I/O");
        Ok(Reactor {
            outlet: Outlet::new(self.shared, self.worker).map_err(failed())?,
            buffers: Buffers::new().map_err(failed())?,
            completions: Vec::new(),
            batch: Batch::default(),
            inlets: Vec::new(),
            rings_are_busy: false,
            next_socket_poll: Instant::ZERO,
        })
    }
}

/// Receives and sends for one worker.
pub struct Reactor {
    /// Dropped before `buffers`, which its driver has lent to the kernel.
    outlet: Outlet,
    buffers: Buffers,
    completions: Vec<Completion>,
    batch: Batch,
    inlets: Vec<Inlet>,
    rings_are_busy: bool,
    next_socket_poll: Instant,
}

impl Reactor {
    /// Gives `deliver` the frames that have arrived, in bursts, and returns how many there were.
    /// If there are none it sleeps until there are, or for `timeout`, or until its
    /// [`waker`](Self::waker) is used; it may return early. An error means that it cannot go on.
    pub fn poll(
        &mut self,
        timeout: Duration,
        mut deliver: impl FnMut(&[Frame<'_>], &mut Outlet),
    ) -> Result<usize, Error> {
        self.turn(timeout, &mut deliver)
    }

    fn turn(&mut self, timeout: Duration, deliver: &mut Deliver<'_>) -> Result<usize, Error> {
        self.wait(timeout).map_err(Error::system("wait for packets"))?;
        let Self { outlet, buffers, completions, batch, inlets, .. } = self;
        let mut count = 0;
        for completion in completions.drain(..) {
            if batch.is_full() {
                count += batch.deliver(buffers, outlet, deliver, true);
            }
            outlet.complete(completion, buffers, batch);
        }
        count += batch.deliver(buffers, outlet, deliver, false);
        let from_rings: usize = inlets.iter_mut().map(|inlet| inlet.receive(outlet, deliver)).sum();
        self.rings_are_busy = from_rings > 0;
        outlet.precedence.end_turn(outlet.now, resting(&mut outlet.sources, inlets));
        Ok(count + from_rings + deliver_injected(outlet, deliver))
    }

    fn wait(&mut self, mut timeout: Duration) -> io::Result<()> {
        let Self { outlet, buffers, completions, inlets, .. } = self;
        outlet.obey();
        outlet.update_inlets(inlets);
        if timeout.is_zero() || self.rings_are_busy {
            if !inlets.is_empty() {
                outlet.now = outlet.shared.now();
                if outlet.now < self.next_socket_poll {
                    return Ok(());
                }
            }
            outlet.wait(Duration::ZERO, buffers, completions)?;
        } else {
            outlet.flush();
            outlet.precedence.end_rest(resting(&mut outlet.sources, inlets));
            outlet.streams.trim(outlet.now);
            if outlet.rings.is_behind {
                timeout = timeout.min(RETRY);
            }
            for inlet in inlets.iter_mut() {
                if !inlet.arm(&mut outlet.sources) {
                    timeout = Duration::ZERO;
                }
            }
            let outcome = outlet.wait(timeout, buffers, completions);
            inlets.iter_mut().for_each(Inlet::disarm);
            outcome?;
            outlet.update_inlets(inlets);
        }
        self.next_socket_poll =
            if completions.is_empty() { outlet.now + SOCKET_GAP } else { Instant::ZERO };
        Ok(())
    }

    /// Where to send outside [`poll`](Self::poll).
    #[inline]
    pub fn output(&mut self) -> &mut Outlet {
        &mut self.outlet
    }

    /// Hands what was sent to the kernel. Call it once in each turn of the loop; it costs next to
    /// nothing when nothing was sent.
    pub fn flush(&mut self) {
        self.outlet.flush();
    }

    /// When the last [`poll`](Self::poll) stopped waiting: the time of its frames.
    #[inline]
    pub fn now(&self) -> Instant {
        self.outlet.now
    }

    /// The same as [`Faces::waker`](crate::Faces::waker) for this worker.
    pub fn waker(&self) -> Waker {
        self.outlet.desk().bell.clone().into()
    }
}

type Deliver<'a> = dyn FnMut(&[Frame<'_>], &mut Outlet) + 'a;

/// What begins or ends the rest of a source.
#[inline]
fn resting(sources: &mut Sources, inlets: &mut [Inlet]) -> impl FnMut(Origin, bool) {
    move |origin, rests| match origin {
        Origin::Socket(token) => sources.driver.set_paused(token, rests),
        Origin::Ring(serial) => Inlet::set_resting(inlets, serial, rests),
    }
}

fn deliver_injected(outlet: &mut Outlet, deliver: &mut Deliver<'_>) -> usize {
    let waiting = outlet.desk().injected.1.len();
    for _ in 0..waiting {
        if let Ok((bytes, via)) = outlet.desk().injected.1.try_recv() {
            let (kind, _) = intake::peek(&bytes);
            outlet.shared.management[outlet.worker].count_received(kind, bytes.len());
            deliver(
                &[Frame { bytes: &bytes, at: outlet.now, face: FaceId::MANAGEMENT, via }],
                outlet,
            );
        }
    }
    waiting
}
