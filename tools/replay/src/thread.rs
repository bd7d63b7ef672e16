//! The loop of one replay thread: it sends requests, polls its workers and times their bursts.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::time::Duration;

use arrayvec::ArrayVec;
use poolcache_dataplane::{BURST, Engine, Frame, Instant, Worker};

use crate::Error;
use crate::faces::{ORIGIN, ReplayFaces, consumer};
use crate::meter::BurstCosts;
use crate::origin::FrameQueue;
use crate::pool::PoolDriver;
use crate::shared::SharedBatch;

/// The most requests that a thread sends in one call.
const MAX_REQUEST_BURST: usize = 4 * BURST;

/// A thread that has had no work for this long gives the replay up as stalled.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

/// The state of a thread at the end of a burst, from which the next burst is timed.
struct BurstEnd {
    at: std::time::Instant,
    /// The packets that had entered the thread's engines.
    packets: u64,
    serial: u64,
}

/// One thread of a replay. It plays the consumers and the origin for its workers.
pub(crate) struct ReplayThread {
    /// This thread's worker of each member. A lone node counts as one member.
    pub workers: Vec<Worker>,
    /// `None` for a lone node.
    pub pool: Option<PoolDriver>,
    pub faces: ReplayFaces,
    pub bursts: BurstCosts,
    /// This thread's share of the window.
    window: usize,
    /// The number of the next consumer face.
    serial: u64,
    now: Instant,
    /// The origin's Data that is entering the engine, while the origin queues new Data.
    incoming_data: FrameQueue,
    last_burst: BurstEnd,
    idle_polls: u32,
    idle_since: std::time::Instant,
}

impl ReplayThread {
    pub fn new(workers: Vec<Worker>, is_pool: bool, faces: ReplayFaces, window: usize) -> Self {
        let (bursts, incoming_data, clock) =
            (BurstCosts::new(), FrameQueue::default(), std::time::Instant::now());
        Self {
            pool: is_pool.then(|| PoolDriver::new(workers.len())),
            workers,
            faces,
            bursts,
            window,
            serial: 0,
            now: Instant::ZERO,
            incoming_data,
            last_burst: BurstEnd { at: clock, packets: 0, serial: 0 },
            idle_polls: 0,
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

    /// Plays this thread's share of the batch. Returns how long that took once all threads were
    /// ready.
    pub fn play(&mut self, shared: &SharedBatch<'_>) -> Result<Duration, Error> {
        shared.arrived.fetch_add(1, AcqRel);
        while shared.arrived.load(Acquire) < shared.workers {
            self.back_off(shared)?;
        }
        let began = std::time::Instant::now();
        (self.last_burst.at, self.idle_polls) = (began, 0);
        self.faces.answered.fill(0);
        match shared.batch.recorded_end() {
            None if self.pool.is_some() => self.play_requests_in_pool(shared)?,
            None => self.play_requests(shared)?,
            Some(_) if self.index() == 0 => self.play_capture(shared)?,
            Some(_) => {}
        }
        shared.finished.fetch_add(1, AcqRel);
        while shared.finished.load(Acquire) < shared.workers
            || self.pool.is_none() && !self.workers[0].is_settled()
        {
            self.poll(shared)?;
        }
        Ok(began.elapsed())
    }

    /// Keeps a window of requests outstanding at a lone node until the batch is used up.
    fn play_requests(&mut self, shared: &SharedBatch<'_>) -> Result<(), Error> {
        let (me, mut sent, mut is_exhausted) = (self.index(), 0, self.window == 0);
        // With several workers, each keeps only the names of its shard. It sends more at once, so
        // that what it keeps is still a whole burst.
        let size = self.window.min(if shared.workers == 1 { BURST } else { MAX_REQUEST_BURST });
        let mut claimed = 0..0;
        loop {
            let answered = self.faces.answered[me + 1] + shared.answered[me].load(Acquire);
            let mut room = self.window - (sent - answered) as usize;
            if is_exhausted && room == self.window {
                return Ok(());
            }
            // Waiting for room for a whole burst keeps bursts large.
            while !is_exhausted && room >= size && self.workers[0].can_receive() {
                if claimed.is_empty() {
                    claimed = shared.claim(self.window);
                }
                let count = claimed.len().min(size);
                self.send_requests(shared, claimed.start..claimed.start + count);
                claimed.start += count;
                (sent, room, is_exhausted) = (sent + count as u64, room - count, count == 0);
                if shared.workers > 1 {
                    break;
                }
            }
            self.poll(shared)?;
        }
    }

    #[inline]
    fn send_requests(&mut self, shared: &SharedBatch<'_>, requests: Range<usize>) {
        let at = shared.time_of(requests.start);
        let (me, mut frames) = (self.index(), ArrayVec::<Frame<'_>, MAX_REQUEST_BURST>::new());
        for (serial, packet) in (self.serial..).zip(shared.batch.packets(requests)) {
            frames.push(Frame::new(consumer(me, serial), at, packet));
        }
        (self.serial, self.now) = (self.serial + frames.len() as u64, at);
        self.receive(&frames);
    }

    /// Keeps a window of requests outstanding at a pool until the batch is used up.
    fn play_requests_in_pool(&mut self, shared: &SharedBatch<'_>) -> Result<(), Error> {
        let (me, mut sent, mut is_exhausted) = (self.index(), 0, self.window == 0);
        // With several workers, half a window is sent while the other half is at other workers.
        let size = if shared.workers == 1 { self.window } else { self.window.div_ceil(2) };
        loop {
            let answered = self.faces.answered[me + 1] + shared.answered[me].load(Acquire);
            let room = self.window - (sent - answered) as usize;
            if is_exhausted && room == self.window {
                return Ok(());
            }
            if !is_exhausted && room >= size && self.workers.iter().all(Worker::can_receive) {
                let requests = shared.claim(size);
                (sent, is_exhausted) = (sent + requests.len() as u64, requests.is_empty());
                self.send_requests_to_pool(shared, requests);
            }
            self.poll(shared)?;
        }
    }

    fn send_requests_to_pool(&mut self, shared: &SharedBatch<'_>, requests: Range<usize>) {
        let Some(pool) = &mut self.pool else { return };
        let first_serial = self.serial;
        self.now = shared.time_of(requests.start);
        self.serial += requests.len() as u64;
        pool.send_requests(&mut self.workers, &mut self.faces, shared, requests, first_serial);
    }

    /// Delivers the frames that wait for members. Returns whether there were any.
    #[inline]
    pub fn deliver_in_pool(&mut self, has_other_threads: bool) -> bool {
        let Self { workers, faces, now, .. } = self;
        self.pool.as_mut().is_some_and(|pool| pool.deliver(workers, faces, *now, has_other_threads))
    }

    fn play_capture(&mut self, shared: &SharedBatch<'_>) -> Result<(), Error> {
        let mut frames = shared.batch.frames(shared.start);
        let size = if shared.is_lockstep { 1 } else { BURST };
        loop {
            let burst: ArrayVec<Frame<'_>, BURST> = frames.by_ref().take(size).collect();
            if burst.is_empty() {
                return Ok(());
            }
            self.receive(&burst);
            while !self.workers[0].can_receive()
                || shared.is_lockstep && !self.workers[0].is_settled()
            {
                self.poll(shared)?;
            }
        }
    }

    /// Takes what other workers have handed over, then the origin's answers.
    #[inline]
    fn poll(&mut self, shared: &SharedBatch<'_>) -> Result<(), Error> {
        if self.pool.is_some() {
            if self.deliver_in_pool(shared.workers > 1) || self.serial != self.last_burst.serial {
                self.end_burst();
            }
        } else if shared.workers > 1 && self.workers[0].poll(self.now, &mut self.faces) {
            self.end_burst();
        }
        if self.faces.origin.answers.len() > 0 && self.workers[0].can_receive() {
            let mut incoming_data = std::mem::take(&mut self.incoming_data);
            std::mem::swap(&mut incoming_data, &mut self.faces.origin.answers);
            let now = self.now;
            let mut frames = incoming_data.iter().map(|packet| Frame::new(ORIGIN, now, packet));
            for _ in 0..incoming_data.len().div_ceil(BURST) {
                let mut burst = ArrayVec::<_, BURST>::new();
                frames.by_ref().take(BURST).for_each(|frame| burst.push(frame));
                self.receive(&burst);
            }
            drop(frames);
            incoming_data.clear();
            self.incoming_data = incoming_data;
        }
        let me = self.index();
        for other in (0..shared.workers).filter(|&other| other != me) {
            if self.faces.answered[other + 1] > 0 {
                shared.answered[other]
                    .fetch_add(std::mem::take(&mut self.faces.answered[other + 1]), Release);
            }
        }
        self.back_off(shared)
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
        if packets > self.last_burst.packets {
            self.bursts.record(now - self.last_burst.at, packets - self.last_burst.packets);
        }
        self.last_burst = BurstEnd { at: now, packets, serial: self.serial };
        self.idle_polls = 0;
    }

    /// Counts an iteration of the loop, and backs off if there is no work. Every burst resets the
    /// count, so only iterations without work add up.
    #[inline]
    fn back_off(&mut self, shared: &SharedBatch<'_>) -> Result<(), Error> {
        self.idle_polls = self.idle_polls.saturating_add(1);
        if self.idle_polls == 1 {
            return Ok(());
        }
        self.last_burst.at = std::time::Instant::now();
        match self.idle_polls {
            2 => self.idle_since = self.last_burst.at,
            ..200 => std::hint::spin_loop(),
            // The worker that this one waits for may need this CPU.
            _ => std::thread::yield_now(),
        }
        if shared.is_abandoned.load(Relaxed) || self.last_burst.at - self.idle_since > STALL_TIMEOUT
        {
            shared.is_abandoned.store(true, Relaxed);
            return Err(Error::Stalled);
        }
        Ok(())
    }
}
