//! One thread's part of a forwarder.

use std::sync::Arc;
use std::task::Waker;

use arrayvec::ArrayVec;
use poolcache_tables::{Fib, Instant};

use crate::workers::{Consumer, Outboxes, WorkerMessage, WorkerStatus, ring};
use crate::{BURST, Engine, EngineConfig, Frame, MAX_WORKERS, Output, Stage};

/// The most messages that one poll takes from one worker, so that faces are not starved.
const MESSAGES_PER_POLL: usize = 8 * BURST;

/// An engine that owns one shard of a node's names, and its rings to the other shards.
///
/// The driver owns the thread and its loop: [`receive`](Self::receive) from the worker's faces
/// while it [can](Self::can_receive), [`poll`](Self::poll), and [`sleep`](Self::sleep) when neither
/// has had work for a while.
pub struct Worker {
    engine: Engine,
    index: usize,
    inbox: Vec<Consumer>,
    statuses: Arc<[WorkerStatus]>,
}

impl Worker {
    /// The workers of one node, which share its capacity. One worker has no ring at all.
    ///
    /// # Panics
    /// If `count` is 0 or above [`MAX_WORKERS`].
    pub fn team(count: usize, config: &EngineConfig, fib: &Fib) -> Vec<Self> {
        assert!((1..=MAX_WORKERS).contains(&count), "a node has 1 to {MAX_WORKERS} workers");
        let statuses: Arc<[WorkerStatus]> = (0..count).map(|_| WorkerStatus::default()).collect();
        let ring_bytes = if count <= 8 { 256 << 10 } else { 128 << 10 };
        let mut inboxes: Vec<Vec<Consumer>> = (0..count).map(|_| Vec::new()).collect();
        let mut link = |from: usize, to: usize| {
            let (producer, consumer) = (from != to).then(|| ring(ring_bytes))?;
            inboxes[to].push(consumer);
            Some(producer)
        };
        let outboxes: Vec<Vec<_>> =
            (0..count).map(|from| (0..count).map(|to| link(from, to)).collect()).collect();
        let hasher = config.hasher();
        let worker = |(index, (inbox, rings))| {
            let outboxes =
                (count > 1).then(|| Box::new(Outboxes::new(index, Arc::clone(&statuses), rings)));
            let engine = Engine::shard(config, fib.clone(), hasher.clone(), outboxes);
            Self { engine, index, inbox, statuses: Arc::clone(&statuses) }
        };
        inboxes.into_iter().zip(outboxes).enumerate().map(worker).collect()
    }

    /// This worker's index, from 0.
    pub fn index(&self) -> usize {
        self.index
    }

    /// This worker's engine.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// This worker's engine, to control. What that sends reaches other workers with the next poll.
    pub fn engine_mut(&mut self) -> &mut Engine {
        &mut self.engine
    }

    /// Whether the other workers keep up. While they do not, leave frames with the faces and only
    /// [`poll`](Self::poll): the backlog is bounded, and what exceeds it is dropped.
    #[inline]
    pub fn can_receive(&self) -> bool {
        self.engine.outboxes().is_none_or(|outboxes| !outboxes.has_backlog())
    }

    /// Receives frames from this worker's faces, whichever worker owns their names. The last
    /// messages that they cause for other members of a pool leave with the next
    /// [`poll`](Self::poll).
    #[inline]
    pub fn receive(&mut self, frames: &[Frame<'_>], out: &mut impl Output) {
        self.engine.with_forwarder(out, |forwarder| forwarder.receive(frames));
        self.flush();
    }

    /// Takes what other workers have handed over, and does the timed work that is due. Returns
    /// whether there was a message.
    pub fn poll(&mut self, now: Instant, out: &mut impl Output) -> bool {
        let mut taken = 0;
        for consumer in self.inbox.iter_mut().filter(|consumer| !consumer.is_empty()) {
            consumer.read(|records| {
                self.engine.with_forwarder(out, |forwarder| {
                    forwarder.out.enter(Stage::Hash);
                    records.prefetch();
                    // Frames and lookup messages are each handled in bursts. At most one of the two
                    // is being collected, so that all keep their order.
                    let mut frames = ArrayVec::<Frame<'_>, BURST>::new();
                    let mut relayed = ArrayVec::<_, BURST>::new();
                    for record in records.take(MESSAGES_PER_POLL) {
                        taken += 1;
                        let message = WorkerMessage::decode(record);
                        let (is_frame, is_relayed) = (
                            matches!(message, WorkerMessage::Frame(_)),
                            matches!(message, WorkerMessage::Tier(..)),
                        );
                        // A packet to send is independent of what came before it.
                        let is_send = matches!(message, WorkerMessage::Send { .. });
                        if frames.is_full() || !(is_frame || is_send || frames.is_empty()) {
                            forwarder.process(&frames);
                            frames.clear();
                        }
                        if relayed.is_full() || !(is_relayed || is_send || relayed.is_empty()) {
                            forwarder.process_relayed(&relayed);
                            relayed.clear();
                        }
                        match message {
                            WorkerMessage::Frame(frame) => frames.push(frame),
                            WorkerMessage::Tier(relay, [_, bytes]) => relayed.push((relay, bytes)),
                            _ => forwarder.resume(&message),
                        }
                    }
                    forwarder.process_relayed(&relayed);
                    forwarder.process(&frames);
                });
            });
        }
        self.engine.advance(now, out);
        if let Some(outboxes) = self.engine.outboxes_mut() {
            outboxes.finished += taken;
        }
        self.flush();
        taken > 0
    }

    #[inline]
    fn flush(&mut self) {
        if let Some(outboxes) = self.engine.outboxes_mut() {
            outboxes.flush();
        }
    }

    /// Whether no packet is on its way between workers.
    pub fn is_settled(&self) -> bool {
        self.engine.outboxes().is_none_or(Outboxes::are_settled)
    }

    /// Sets how other workers end this one's [`sleep`](Self::sleep). Only the first call counts.
    pub fn set_waker(&mut self, waker: Waker) {
        self.statuses[self.index].parker.waker.get_or_init(|| waker);
    }

    /// Calls `block` unless other workers have left work, or this one has a backlog for them.
    /// `block` must return by the engine's [next deadline](Engine::next_deadline), and when the
    /// waker is woken, also if that was just before it was called.
    pub fn sleep<R>(&mut self, block: impl FnOnce(&mut Self) -> R) -> Option<R> {
        let statuses = Arc::clone(&self.statuses);
        let has_work = |this: &Self| {
            !this.can_receive()
                || this.engine.has_unsent()
                || this.inbox.iter().any(|ring| !ring.is_empty())
        };
        statuses[self.index].parker.park(|| (!has_work(self)).then(|| block(self)))
    }
}
