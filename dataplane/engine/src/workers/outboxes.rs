//! A worker's rings to the other workers, each with a backlog for when it is full.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::WorkerMessage;
use super::ring::Producer;
use super::status::WorkerStatus;

/// The largest backlog of one ring. A driver that heeds [`can_receive`](crate::Worker::can_receive)
/// stays far below it.
const MAX_BACKLOG_BYTES: usize = 8 << 20;
/// No valid frame makes a longer message, and a ring takes one of this length.
const MAX_MESSAGE: usize = 32 << 10;

struct Outbox {
    ring: Producer,
    backlog: VecDeque<Vec<u8>>,
    backlog_bytes: usize,
}

pub(crate) struct Outboxes {
    index: usize,
    pub statuses: Arc<[WorkerStatus]>,
    /// By worker; none to itself.
    outboxes: Vec<Option<Outbox>>,
    /// The number of messages in all backlogs.
    backlog: usize,
    sent: u64,
    /// How many messages from other workers this one has handled.
    pub finished: u64,
    /// `sent` and `finished`, as this worker's status shows them.
    published: [u64; 2],
}

impl Outboxes {
    pub fn new(index: usize, statuses: Arc<[WorkerStatus]>, rings: Vec<Option<Producer>>) -> Self {
        let outbox = |ring| Outbox { ring, backlog: VecDeque::new(), backlog_bytes: 0 };
        let outboxes = rings.into_iter().map(|ring| ring.map(outbox)).collect();
        Self { index, statuses, outboxes, backlog: 0, sent: 0, finished: 0, published: [0; 2] }
    }

    /// This worker's number, and how many there are.
    #[inline(always)]
    pub fn position(&self) -> (usize, usize) {
        (self.index, self.outboxes.len())
    }

    /// Returns false if the message had to be dropped.
    #[inline(always)]
    pub fn push(&mut self, worker: usize, message: &WorkerMessage<'_>) -> bool {
        let len = message.len();
        let Some(Some(outbox)) = self.outboxes.get_mut(worker).filter(|_| len <= MAX_MESSAGE)
        else {
            return false;
        };
        if outbox.backlog.is_empty()
            && let Some(record) = outbox.ring.push(len)
        {
            message.encode(record);
        } else if outbox.defer(message) {
            self.backlog += 1;
        } else {
            return false;
        }
        self.sent += 1;
        true
    }

    pub fn has_backlog(&self) -> bool {
        self.backlog > 0
    }

    /// Publishes the pushed messages, and wakes their receivers.
    #[inline]
    pub fn flush(&mut self) {
        if self.published == [self.sent, self.finished] && self.backlog == 0 {
            return;
        }
        // A message counts as sent before anyone can finish it, and as finished only once what it
        // caused counts as sent.
        self.published = [self.sent, self.finished];
        for (count, published) in self.statuses[self.index].messages.iter().zip(self.published) {
            count.store(published, Release);
        }
        for (outbox, status) in self.outboxes.iter_mut().zip(self.statuses.iter()) {
            let Some(outbox) = outbox else { continue };
            while let Some(waiting) = outbox.backlog.front()
                && let Some(record) = outbox.ring.push(waiting.len())
            {
                record.copy_from_slice(waiting);
                outbox.backlog_bytes -= waiting.len();
                outbox.backlog.pop_front();
                self.backlog -= 1;
            }
            if outbox.ring.publish() {
                status.parker.unpark();
            }
        }
    }

    /// Whether every message sent so far has been handled. The finished counts are read first, so a
    /// message that is still on its way makes the sums differ.
    pub fn are_settled(&self) -> bool {
        let sum = |which: usize| {
            self.statuses.iter().map(|status| status.messages[which].load(Acquire)).sum::<u64>()
        };
        let finished = sum(1);
        finished == sum(0)
    }
}

impl Outbox {
    /// Adds a message to the backlog, and returns whether there was room.
    #[cold]
    fn defer(&mut self, message: &WorkerMessage<'_>) -> bool {
        let has_room = self.backlog_bytes + message.len() <= MAX_BACKLOG_BYTES;
        if has_room {
            let mut record = vec![0; message.len()];
            message.encode(&mut record);
            self.backlog_bytes += record.len();
            self.backlog.push_back(record);
        }
        has_room
    }
}
