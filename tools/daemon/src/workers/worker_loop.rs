//! The loop of one worker thread.

use std::collections::HashSet;
use std::time::Duration;

use crossbeam_channel::{Receiver, TryRecvError};
use poolcache_dataplane::{Engine, FaceId, Frame, Instant, Worker};
use poolcache_faces::{Error, Faces, Outlet, Reactor};

use super::spin::Spin;
use crate::pool::ServeUntil;

const LONGEST_SLEEP: Duration = Duration::from_secs(3600);
/// A pass over the PIT is followed by this many times as long without one, so that applications
/// which connect or register in a loop cannot take more than a twentieth of a worker's time.
const REST_FACTOR: u32 = 20;
/// How often a pool's member polls again before it sends, unless it has had so many frames.
const MORE_POLLS: usize = 4;
const ENOUGH_FRAMES: usize = 256;

/// How a worker polls its faces.
#[derive(Clone, Copy)]
pub struct Polling {
    /// It never sleeps.
    pub busy_poll: bool,
    /// Its node is in a pool.
    pub is_member: bool,
}

/// Something that the control thread wants done on a worker's thread.
pub type Job = Box<dyn FnOnce(&mut Shard) + Send>;

/// What waits for the next pass over the PIT.
#[derive(Default)]
pub struct Chores {
    pub closed: HashSet<FaceId>,
    /// Faces that stay open, but that no answer is expected from.
    pub silent: HashSet<FaceId>,
    pub reforward: bool,
    not_before: Instant,
}

impl Chores {
    fn due(&self) -> Option<Instant> {
        (self.reforward || !self.closed.is_empty() || !self.silent.is_empty())
            .then_some(self.not_before)
    }
}

/// Whether the cache takes packets and answers: by the settings, and unless the node was paused.
pub struct CacheSwitch {
    admit: bool,
    serve: bool,
    serve_until: ServeUntil,
    is_allowed: bool,
}

impl CacheSwitch {
    pub fn set(&mut self, engine: &mut Engine, admit: bool, serve: bool) {
        (self.admit, self.serve) = (admit, serve);
        engine.set_cache_flags(admit, serve && self.is_allowed);
    }

    #[inline]
    fn check(&mut self, engine: &mut Engine, now: Instant) {
        if self.serve_until.allows(now) != self.is_allowed {
            self.is_allowed = !self.is_allowed;
            self.set(engine, self.admit, self.serve);
        }
    }
}

/// A worker with its sockets.
pub struct Shard {
    pub worker: Worker,
    pub chores: Chores,
    pub cache: CacheSwitch,
    /// Until this is set, it does jobs and receives nothing.
    pub open: bool,
    reactor: Reactor,
    faces: Faces,
}

impl Shard {
    pub fn new(
        mut worker: Worker,
        reactor: Reactor,
        faces: Faces,
        serve_until: ServeUntil,
    ) -> Self {
        worker.set_waker(reactor.waker());
        let cache = CacheSwitch { admit: true, serve: true, serve_until, is_allowed: true };
        Self { worker, chores: Chores::default(), cache, open: false, reactor, faces }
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
        let mut spin = Spin::default();
        loop {
            // One job a turn: however many there are, packets come between them.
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
            spin.end_turn(self.worker.poll(now, self.reactor.output()) || frames > 0, now);
            if self.chores.due().is_some_and(|due| due <= now) {
                self.do_chores();
                // What they sent may be for other workers.
                self.worker.poll(now, self.reactor.output());
            }
            self.reactor.flush();
        }
    }

    /// Takes what has arrived while `frames` were forwarded, without waiting, and returns the total.
    /// A member's turn ends with a datagram and a wake-up for each other member, so fewer and longer
    /// turns cost less: about 15% of `udp-offload/hits/100/pool`.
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
        let Self { worker, reactor, chores, cache, .. } = self;
        let mut poll = |worker: &mut Worker, may_sleep: bool| {
            let deadline =
                || [worker.engine().next_deadline(), chores.due()].into_iter().flatten().min();
            let timeout = match may_sleep {
                true => deadline().map_or(LONGEST_SLEEP, |deadline| deadline - reactor.now()),
                false => Duration::ZERO,
            };
            reactor.poll(timeout, |frames: &[Frame<'_>], out: &mut Outlet| {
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
    fn do_chores(&mut self) {
        let (Chores { closed, silent, .. }, began) =
            (std::mem::take(&mut self.chores), self.faces.now());
        let (engine, out) = (self.worker.engine_mut(), self.reactor.output());
        if !closed.is_empty() {
            engine.forget_faces(|face| closed.contains(&face));
        }
        if silent.is_empty() {
            engine.reforward(began, out);
        }
        silent.into_iter().for_each(|face| engine.abandon_upstream(face, began, out));
        let ended = self.faces.now();
        self.chores.not_before = ended + (ended - began) * REST_FACTOR;
    }
}
