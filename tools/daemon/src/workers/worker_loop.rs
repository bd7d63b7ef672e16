//! The loop of one worker thread.

use std::collections::HashSet;
use std::time::Duration;

use crossbeam_channel::{Receiver, TryRecvError};
use poolcache_dataplane::{Engine, FaceId, Frame, Instant, Worker};
use poolcache_faces::{Error, Faces, LinkService, Reactor};

use super::lease::CacheLease;
use super::spin::AdaptiveSpin;

const MAX_SLEEP: Duration = Duration::from_secs(3600);
/// After a sweep of the PIT the next waits this many times as long as it took, so that applications
/// which connect or register in a loop cannot take more than a twentieth of a worker's time.
const REST_FACTOR: u32 = 20;
/// A pool's member polls up to this many more times before it sends, or until it has
/// [`ENOUGH_FRAMES`].
const MORE_POLLS: usize = 4;
const ENOUGH_FRAMES: usize = 256;

/// How a worker polls its faces.
#[derive(Clone, Copy)]
pub struct Polling {
    /// The worker never sleeps.
    pub busy_poll: bool,
    /// The node is in a pool.
    pub is_member: bool,
}

/// Something that the control thread wants done on a worker's thread.
pub type Job = Box<dyn FnOnce(&mut WorkerLoop) + Send>;

/// Work that needs a pass over the whole PIT, collected so that one pass does it all.
#[derive(Default)]
pub struct PitSweep {
    pub closed: HashSet<FaceId>,
    /// Faces that stay open, but that no answer is expected from.
    pub unresponsive: HashSet<FaceId>,
    pub reforward: bool,
    not_before: Instant,
}

impl PitSweep {
    fn due(&self) -> Option<Instant> {
        (self.reforward || !self.closed.is_empty() || !self.unresponsive.is_empty())
            .then_some(self.not_before)
    }
}

/// The content store's admit and serve flags. Serving also needs a valid [`CacheLease`].
pub struct CacheFlags {
    admit: bool,
    serve: bool,
    lease: CacheLease,
    has_lease: bool,
}

impl CacheFlags {
    pub fn set(&mut self, engine: &mut Engine, admit: bool, serve: bool) {
        (self.admit, self.serve) = (admit, serve);
        engine.set_cache_flags(admit, serve && self.has_lease);
    }

    #[inline]
    fn check(&mut self, engine: &mut Engine, now: Instant) {
        if self.lease.is_valid(now) != self.has_lease {
            self.has_lease = !self.has_lease;
            self.set(engine, self.admit, self.serve);
        }
    }
}

/// Everything that a worker thread owns: its engine and its sockets.
pub struct WorkerLoop {
    pub worker: Worker,
    pub sweep: PitSweep,
    pub cache: CacheFlags,
    /// Until this is set, the thread runs jobs and receives no packets.
    pub open: bool,
    reactor: Reactor,
    faces: Faces,
}

impl WorkerLoop {
    pub fn new(mut worker: Worker, reactor: Reactor, faces: Faces, lease: CacheLease) -> Self {
        worker.set_waker(reactor.waker());
        let cache = CacheFlags { admit: true, serve: true, lease, has_lease: true };
        Self { worker, sweep: PitSweep::default(), cache, open: false, reactor, faces }
    }

    /// Forwards until the sender of `jobs` is gone.
    pub fn run(
        mut self,
        jobs: &Receiver<Job>,
        Polling { busy_poll, is_member }: Polling,
    ) -> Result<(), Error> {
        while !self.open {
            let Ok(job) = jobs.recv() else { return Ok(()) };
            job(&mut self);
        }
        let mut spin = AdaptiveSpin::default();
        loop {
            // One job in each iteration, so that a backlog of jobs does not hold packets up.
            let had_job = match jobs.try_recv().map(|job| job(&mut self)) {
                Err(TryRecvError::Disconnected) => return Ok(()),
                done => done.is_ok(),
            };
            let (frames, now) = if self.worker.can_receive() {
                let may_sleep = !busy_poll && !had_job && spin.may_sleep(self.reactor.now());
                let mut frames = self.receive(may_sleep)?;
                if is_member {
                    frames = self.receive_more(frames)?;
                }
                (frames, self.reactor.now())
            } else {
                // The worker that is behind may need this CPU.
                std::thread::yield_now();
                (0, self.faces.now())
            };
            self.cache.check(self.worker.engine_mut(), now);
            spin.end_iteration(self.worker.poll(now, self.reactor.output()) || frames > 0, now);
            if self.sweep.due().is_some_and(|due| due <= now) {
                self.sweep_pit();
                // What the sweep sent may be for other workers.
                self.worker.poll(now, self.reactor.output());
            }
            self.reactor.flush();
        }
    }

    /// Takes what has arrived while `frames` were forwarded, without waiting, and returns the
    /// total. In a pool each iteration ends with a datagram and a wake-up for each other member, so
    /// fewer and longer iterations cost less: about 15% of `udp-offload/hits/100/pool`.
    fn receive_more(&mut self, mut frames: usize) -> Result<usize, Error> {
        for _ in 0..MORE_POLLS {
            if frames == 0 || frames >= ENOUGH_FRAMES || !self.worker.can_receive() {
                break;
            }
            match self.receive(false)? {
                0 => break,
                more => frames += more,
            }
        }
        Ok(frames)
    }

    fn receive(&mut self, may_sleep: bool) -> Result<usize, Error> {
        let Self { worker, reactor, sweep, cache, .. } = self;
        let mut poll = |worker: &mut Worker, may_sleep: bool| {
            let deadline =
                || [worker.engine().next_deadline(), sweep.due()].into_iter().flatten().min();
            let timeout = match may_sleep {
                true => deadline().map_or(MAX_SLEEP, |deadline| deadline - reactor.now()),
                false => Duration::ZERO,
            };
            reactor.poll(timeout, |frames: &[Frame<'_>], out: &mut LinkService| {
                cache.check(
                    worker.engine_mut(),
                    frames.first().map_or(Instant::ZERO, |frame| frame.at),
                );
                worker.receive(frames, out);
            })
        };
        let slept = may_sleep.then(|| worker.sleep(|worker| poll(worker, true))).flatten();
        slept.unwrap_or_else(|| poll(worker, false))
    }

    #[cold]
    fn sweep_pit(&mut self) {
        let (PitSweep { closed, unresponsive, .. }, began) =
            (std::mem::take(&mut self.sweep), self.faces.now());
        let (engine, out) = (self.worker.engine_mut(), self.reactor.output());
        if !closed.is_empty() {
            engine.forget_faces(|face| closed.contains(&face));
        }
        if unresponsive.is_empty() {
            engine.reforward(began, out);
        }
        unresponsive.into_iter().for_each(|face| engine.abandon_upstream(face, began, out));
        let ended = self.faces.now();
        self.sweep.not_before = ended + (ended - began) * REST_FACTOR;
    }
}
