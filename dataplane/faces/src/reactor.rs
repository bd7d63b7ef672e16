//! One worker's event loop: it waits for sockets, polls rings, and delivers received frames in bursts.

use std::io;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use arrayvec::ArrayVec;
use poolcache_dataplane::Frame;
use poolcache_tables::{FaceId, Instant};

use crate::face_table::FaceSystem;
use crate::link_service::ingress;
use crate::sys::{Buffers, Completion};
use crate::transport::{ReceivedFrames, RxQueue};
use crate::worker::{Origin, Poller, Worker};
use crate::{Error, LinkService};

/// While a worker polls packet rings, it asks quiet sockets only this often.
const SOCKET_POLL_INTERVAL: Duration = Duration::from_micros(50);
/// The longest sleep while a device has frames that the kernel has not taken.
const FLUSH_RETRY: Duration = Duration::from_millis(1);
/// The most frames from sockets that are delivered at once.
const MAX_BURST: usize = 4 * poolcache_dataplane::BURST;
/// The most bursts that one ring delivers in a turn.
const RING_BURSTS: usize = 4;

type Deliver<'a> = dyn FnMut(&[Frame<'_>], &mut LinkService) + 'a;

/// Makes a [`Reactor`]. Unlike the reactor, it can be sent to the worker's thread.
#[derive(Debug)]
pub struct ReactorBuilder {
    system: Arc<FaceSystem>,
    worker: usize,
}

impl ReactorBuilder {
    pub(crate) fn new(system: &Arc<FaceSystem>, worker: usize) -> Self {
        Self { system: system.clone(), worker }
    }

    /// Makes the reactor, which stays on the calling thread because its io_uring does.
    pub fn start(self) -> Result<Reactor, Error> {
        let failed = || Error::system("set up a worker's I/O");
        Ok(Reactor {
            service: LinkService::new(Worker::new(self.system, self.worker).map_err(failed())?),
            buffers: Buffers::new().map_err(failed())?,
            completions: Vec::new(),
            received: ReceivedFrames::default(),
            rx_queues: Vec::new(),
            rings_are_busy: false,
            next_socket_poll: Instant::ZERO,
        })
    }
}

/// Receives and sends for one worker.
pub struct Reactor {
    /// Dropped before `buffers`, which its driver has lent to the kernel.
    service: LinkService,
    buffers: Buffers,
    completions: Vec<Completion>,
    received: ReceivedFrames,
    rx_queues: Vec<RxQueue>,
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
        mut deliver: impl FnMut(&[Frame<'_>], &mut LinkService),
    ) -> Result<usize, Error> {
        self.turn(timeout, &mut deliver)
    }

    /// Where to send outside [`poll`](Self::poll).
    #[inline]
    pub fn output(&mut self) -> &mut LinkService {
        &mut self.service
    }

    /// Hands what was sent to the kernel. Call it once in each turn of the loop; it costs next to
    /// nothing when nothing was sent.
    pub fn flush(&mut self) {
        self.service.transports.flush(&mut self.service.worker);
    }

    /// When the last [`poll`](Self::poll) stopped waiting: the time of its frames.
    #[inline]
    pub fn now(&self) -> Instant {
        self.service.worker.now
    }

    /// The same as [`Faces::waker`](crate::Faces::waker) for this worker.
    pub fn waker(&self) -> Waker {
        self.service.worker.inbox().waker.clone().into()
    }

    fn turn(&mut self, timeout: Duration, deliver: &mut Deliver<'_>) -> Result<usize, Error> {
        self.wait(timeout).map_err(Error::system("wait for packets"))?;
        let Self { service, buffers, completions, received, rx_queues, .. } = self;
        let mut count = 0;
        for completion in completions.drain(..) {
            if received.0.len() >= MAX_BURST / 2 {
                count += deliver_from_sockets(received, buffers, service, deliver, true);
            }
            service.transports.handle_completion(
                &mut service.worker,
                completion,
                buffers,
                received,
            );
        }
        count += deliver_from_sockets(received, buffers, service, deliver, false);
        let from_rings: usize =
            rx_queues.iter_mut().map(|queue| deliver_from_ring(queue, service, deliver)).sum();
        self.rings_are_busy = from_rings > 0;
        let worker = &mut service.worker;
        worker.overload.end_turn(worker.now, set_paused(&mut worker.poller, rx_queues));
        Ok(count + from_rings + deliver_injected(service, deliver))
    }

    fn wait(&mut self, timeout: Duration) -> io::Result<()> {
        self.service.run_commands();
        self.update_rx_queues();
        if timeout.is_zero() || self.rings_are_busy {
            if !self.rx_queues.is_empty() {
                self.service.worker.now = self.service.worker.shared.now();
                if self.now() < self.next_socket_poll {
                    return Ok(());
                }
            }
            self.read_sockets(Duration::ZERO)?;
        } else {
            self.sleep(timeout)?;
        }
        let is_quiet = self.completions.is_empty();
        self.next_socket_poll =
            if is_quiet { self.now() + SOCKET_POLL_INTERVAL } else { Instant::ZERO };
        Ok(())
    }

    /// Flushes, and then sleeps unless a ring has frames.
    fn sleep(&mut self, mut timeout: Duration) -> io::Result<()> {
        self.flush();
        let LinkService { worker, transports, .. } = &mut self.service;
        worker.overload.resume_all(set_paused(&mut worker.poller, &mut self.rx_queues));
        transports.stream.trim(worker.now);
        if transports.ring.needs_flush {
            timeout = timeout.min(FLUSH_RETRY);
        }
        for queue in &mut self.rx_queues {
            if !queue.arm(&mut worker.poller) {
                timeout = Duration::ZERO;
            }
        }
        let outcome = self.read_sockets(timeout);
        self.rx_queues.iter_mut().for_each(RxQueue::disarm);
        outcome?;
        self.update_rx_queues();
        Ok(())
    }

    /// Reads the sockets into the buffers, waiting for `timeout` at most.
    fn read_sockets(&mut self, timeout: Duration) -> io::Result<()> {
        let Self { service, buffers, completions, .. } = self;
        if let Some(error) = service.failure.take() {
            return Err(error);
        }
        let Worker { poller, shared, index, .. } = &mut service.worker;
        let mut wait = |timeout| poller.driver.wait(timeout, buffers, completions);
        if timeout.is_zero() {
            wait(timeout)?;
        } else {
            shared.workers[*index].waker.park(timeout, wait)?;
            service.run_commands();
        }
        service.worker.now = service.worker.shared.now();
        Ok(())
    }

    #[inline]
    fn update_rx_queues(&mut self) {
        let LinkService { worker, transports, .. } = &mut self.service;
        transports.ring.update_rx_queues(&mut worker.poller, &mut self.rx_queues);
    }
}

/// The function by which overload control pauses and resumes a source.
#[inline]
fn set_paused(poller: &mut Poller, rx_queues: &mut [RxQueue]) -> impl FnMut(Origin, bool) {
    move |origin, is_paused| match origin {
        Origin::Socket(token) => poller.driver.set_paused(token, is_paused),
        Origin::Ring(serial) => {
            if let Some(queue) = rx_queues.iter_mut().find(|queue| queue.serial() == serial) {
                queue.is_paused = is_paused;
            }
        }
    }
}

fn deliver_from_sockets(
    ReceivedFrames(frames): &mut ReceivedFrames,
    buffers: &Buffers,
    service: &mut LinkService,
    deliver: &mut Deliver<'_>,
    more_follows: bool,
) -> usize {
    let (at, mut left) = (service.worker.now, frames.len());
    for burst in frames.chunks(MAX_BURST) {
        left -= burst.len();
        service.more_follows = more_follows || left > 0;
        let frame = |&(span, face, via)| Frame { bytes: buffers.get(span), at, face, via };
        deliver(&burst.iter().map(frame).collect::<ArrayVec<_, MAX_BURST>>(), service);
    }
    service.more_follows = false;
    frames.drain(..).len()
}

fn deliver_from_ring(
    queue: &mut RxQueue,
    service: &mut LinkService,
    deliver: &mut Deliver<'_>,
) -> usize {
    queue.poll_status(&service.worker, &service.transports.ring);
    if queue.is_paused {
        return 0;
    }
    let mut count = 0;
    for _ in 0..RING_BURSTS {
        let mut frames = ArrayVec::new();
        let is_full = queue.receive(&mut service.worker, &mut frames);
        if !frames.is_empty() {
            service.more_follows = is_full;
            deliver(&frames, service);
            service.more_follows = false;
        }
        count += frames.len();
        if !is_full {
            break;
        }
    }
    queue.end_turn(&mut service.worker.poller, count);
    count
}

/// Delivers the frames that management has injected, one at a time.
fn deliver_injected(service: &mut LinkService, deliver: &mut Deliver<'_>) -> usize {
    let waiting = service.worker.inbox().injected.1.len();
    for _ in 0..waiting {
        let worker = &service.worker;
        if let Ok((bytes, via)) = worker.inbox().injected.1.try_recv() {
            let (kind, _) = ingress::peek(&bytes);
            worker.shared.management[worker.index].count_received(kind, bytes.len());
            let frame = Frame { bytes: &bytes, at: worker.now, face: FaceId::MANAGEMENT, via };
            deliver(&[frame], service);
        }
    }
    waiting
}
