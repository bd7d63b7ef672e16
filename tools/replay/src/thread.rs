//! One worker's loop while a batch plays.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use arrayvec::ArrayVec;
use crossbeam_utils::CachePadded;
use poolcache_dataplane::{BURST, Engine, Frame, Instant, Worker};

use crate::faces::{Faces, Inbox, ORIGIN, consumer};
use crate::meter::BurstCosts;
use crate::origin::Answers;
use crate::pool::Seat;
use crate::{Batch, Error};

/// Requests are this far apart on the engine's clock: near enough that all of a window's requests
/// for one name wait for the first, as they would within NFD's 10 ms.
pub(crate) const REQUEST_NANOS: u64 = 25;

/// The most requests that a worker asks at once.
const MAX_ASKED: usize = 4 * BURST;

/// A worker that has had nothing to do for this long will never have.
const STALL: Duration = Duration::from_secs(60);

/// What the workers share while a batch plays.
pub(crate) struct Round<'a> {
    pub batch: &'a Batch,
    /// The engine's time at the batch's first request, or at the capture's start.
    pub start: Instant,
    /// Whether each recorded frame must be finished everywhere before the next.
    in_step: bool,
    pub workers: usize,
    arrived: AtomicUsize,
    finished: CachePadded<AtomicUsize>,
    next_request: CachePadded<AtomicUsize>,
    /// For each worker, the answers that its consumers have had at other workers.
    pub answered: Vec<CachePadded<AtomicU64>>,
    pub is_abandoned: AtomicBool,
}

impl<'a> Round<'a> {
    pub fn new(batch: &'a Batch, start: Instant, in_step: bool, workers: usize) -> Self {
        Self {
            batch,
            start,
            in_step,
            workers,
            arrived: AtomicUsize::new(0),
            finished: CachePadded::default(),
            next_request: CachePadded::default(),
            answered: (0..workers).map(|_| CachePadded::default()).collect(),
            is_abandoned: AtomicBool::new(false),
        }
    }

    /// Takes the next requests for one worker to ask.
    pub fn claim(&self, most: usize) -> Range<usize> {
        let first = self.next_request.fetch_add(most, Relaxed).min(self.batch.len());
        first..(first + most).min(self.batch.len())
    }
}

pub(crate) struct Player {
    /// Its worker of each member; a lone node is one member.
    pub workers: Vec<Worker>,
    /// Empty for a lone node.
    pub seats: Vec<Seat>,
    /// The members that have been dealt requests, and what is entering a member.
    pub asking: Vec<usize>,
    pub inbox: Inbox,
    pub faces: Faces,
    pub bursts: BurstCosts,
    /// This worker's part of the window.
    pub window: usize,
    pub serial: u64,
    pub now: Instant,
    /// The answers on their way in, while the origin collects new ones.
    entering: Answers,
    /// When the last burst ended, how many packets had entered by then, and the next serial number.
    mark: (std::time::Instant, u64, u64),
    idle_turns: u32,
    idle_since: std::time::Instant,
}

impl Player {
    pub fn new(workers: Vec<Worker>, is_pool: bool, faces: Faces, window: usize) -> Self {
        let (bursts, entering, clock) =
            (BurstCosts::new(), Answers::default(), std::time::Instant::now());
        Self {
            seats: workers.iter().filter(|_| is_pool).map(|_| Seat::default()).collect(),
            workers,
            asking: Vec::new(),
            inbox: Inbox::default(),
            faces,
            bursts,
            window,
            serial: 0,
            now: Instant::ZERO,
            entering,
            mark: (clock, 0, 0),
            idle_turns: 0,
            idle_since: clock,
        }
    }

    #[inline]
    pub fn index(&self) -> usize {
        self.workers[0].index()
    }

    pub fn engines(&self) -> impl Iterator<Item = &Engine> {
        self.workers.iter().map(Worker::engine)
    }

    /// Plays this worker's part, and returns how long it took from when all were ready.
    pub fn play(&mut self, round: &Round<'_>) -> Result<Duration, Error> {
        round.arrived.fetch_add(1, AcqRel);
        while round.arrived.load(Acquire) < round.workers {
            self.idle(round)?;
        }
        let began = std::time::Instant::now();
        (self.mark.0, self.idle_turns) = (began, 0);
        self.faces.answered.fill(0);
        match round.batch.recorded_end() {
            None if !self.seats.is_empty() => self.play_in_pool(round)?,
            None => self.play_requests(round)?,
            Some(_) if self.index() == 0 => self.play_capture(round)?,
            Some(_) => {}
        }
        round.finished.fetch_add(1, AcqRel);
        while round.finished.load(Acquire) < round.workers
            || self.seats.is_empty() && !self.workers[0].is_settled()
        {
            self.serve(round)?;
        }
        Ok(began.elapsed())
    }

    /// Asks for a window of requests, lets the origin answer the misses, and so on.
    fn play_requests(&mut self, round: &Round<'_>) -> Result<(), Error> {
        let (me, mut asked, mut is_exhausted) = (self.index(), 0, self.window == 0);
        // Only some of what a worker asks is its own to forward, and that should be a whole burst.
        let size = self.window.min(if round.workers == 1 { BURST } else { MAX_ASKED });
        let mut claimed = 0..0;
        loop {
            let answered = self.faces.answered[me + 1] + round.answered[me].load(Acquire);
            let mut room = self.window - (asked - answered) as usize;
            if is_exhausted && room == self.window {
                return Ok(());
            }
            // Waiting for room for a whole burst keeps bursts large.
            while !is_exhausted && room >= size && self.workers[0].can_receive() {
                if claimed.is_empty() {
                    claimed = round.claim(self.window);
                }
                let count = claimed.len().min(size);
                self.ask(round, claimed.start..claimed.start + count);
                claimed.start += count;
                (asked, room, is_exhausted) = (asked + count as u64, room - count, count == 0);
                if round.workers > 1 {
                    break;
                }
            }
            self.serve(round)?;
        }
    }

    #[inline]
    fn ask(&mut self, round: &Round<'_>, requests: Range<usize>) {
        let at =
            Instant::from_nanos(round.start.as_nanos() + requests.start as u64 * REQUEST_NANOS);
        let (me, mut frames) = (self.index(), ArrayVec::<Frame<'_>, MAX_ASKED>::new());
        for (serial, packet) in (self.serial..).zip(round.batch.packets(requests)) {
            frames.push(Frame::new(consumer(me, serial), at, packet));
        }
        (self.serial, self.now) = (self.serial + frames.len() as u64, at);
        self.receive(&frames);
    }

    fn play_capture(&mut self, round: &Round<'_>) -> Result<(), Error> {
        let mut frames = round.batch.frames(round.start);
        let size = if round.in_step { 1 } else { BURST };
        loop {
            let burst: ArrayVec<Frame<'_>, BURST> = frames.by_ref().take(size).collect();
            if burst.is_empty() {
                return Ok(());
            }
            self.receive(&burst);
            while !self.workers[0].can_receive() || round.in_step && !self.workers[0].is_settled() {
                self.serve(round)?;
            }
        }
    }

    /// Takes what other workers have handed over, then the origin's answers.
    #[inline]
    pub fn serve(&mut self, round: &Round<'_>) -> Result<(), Error> {
        if !self.seats.is_empty() {
            if self.carry(round.workers > 1) || self.serial != self.mark.2 {
                self.end_burst();
            }
        } else if round.workers > 1 && self.workers[0].poll(self.now, &mut self.faces) {
            self.end_burst();
        }
        if self.faces.origin.answers.len() > 0 && self.workers[0].can_receive() {
            let mut entering = std::mem::take(&mut self.entering);
            std::mem::swap(&mut entering, &mut self.faces.origin.answers);
            let now = self.now;
            let mut frames = entering.iter().map(|packet| Frame::new(ORIGIN, now, packet));
            for _ in 0..entering.len().div_ceil(BURST) {
                let mut burst = ArrayVec::<_, BURST>::new();
                frames.by_ref().take(BURST).for_each(|frame| burst.push(frame));
                self.receive(&burst);
            }
            drop(frames);
            entering.clear();
            self.entering = entering;
        }
        let me = self.index();
        for other in (0..round.workers).filter(|&other| other != me) {
            if self.faces.answered[other + 1] > 0 {
                round.answered[other]
                    .fetch_add(std::mem::take(&mut self.faces.answered[other + 1]), Release);
            }
        }
        self.idle(round)
    }

    #[inline]
    fn receive(&mut self, frames: &[Frame<'_>]) {
        self.workers[0].receive(frames, &mut self.faces);
        self.end_burst();
    }

    #[inline]
    fn end_burst(&mut self) {
        let now = std::time::Instant::now();
        let packets = self.workers.iter().map(|worker| worker.engine().counters().packets()).sum();
        if packets > self.mark.1 {
            self.bursts.record(now - self.mark.0, packets - self.mark.1);
        }
        (self.mark, self.idle_turns) = ((now, packets, self.serial), 0);
    }

    /// Counts a turn of the loop. Any burst resets the count, so only turns without work add up.
    #[inline]
    fn idle(&mut self, round: &Round<'_>) -> Result<(), Error> {
        self.idle_turns = self.idle_turns.saturating_add(1);
        if self.idle_turns == 1 {
            return Ok(());
        }
        self.mark.0 = std::time::Instant::now();
        match self.idle_turns {
            2 => self.idle_since = self.mark.0,
            ..200 => std::hint::spin_loop(),
            // The worker that this one waits for may need this CPU.
            _ => std::thread::yield_now(),
        }
        if round.is_abandoned.load(Relaxed) || self.mark.0 - self.idle_since > STALL {
            round.is_abandoned.store(true, Relaxed);
            return Err(Error::Stalled);
        }
        Ok(())
    }
}
