//! A worker's ways to the other workers.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;

use super::Message;
use super::doorbell::Doorbell;
use super::prefixes::Notice;
use super::ring::Producer;

/// The most that waits behind one full ring. A driver that heeds
/// [`can_receive`](super::Worker::can_receive) stays far below it.
const MAX_BACKLOG_BYTES: usize = 8 << 20;
/// No valid frame makes a longer message, and a ring takes one of this length.
const MAX_MESSAGE: usize = 32 << 10;

/// What a worker shows the others.
#[derive(Default)]
pub(super) struct Board {
    pub doorbell: CachePadded<Doorbell>,
    pub prefixes: CachePadded<Notice>,
    /// How many messages it has sent, and how many it has finished with.
    pub messages: CachePadded<[AtomicU64; 2]>,
}

struct Link {
    ring: Producer,
    backlog: VecDeque<Vec<u8>>,
    backlog_bytes: usize,
}

pub(crate) struct Peers {
    index: usize,
    pub(super) boards: Arc<[Board]>,
    /// By worker; none to itself.
    links: Vec<Option<Link>>,
    backlog: usize,
    sent: u64,
    pub(super) finished: u64,
    shown: [u64; 2],
}

impl Peers {
    pub(super) fn new(index: usize, boards: Arc<[Board]>, rings: Vec<Option<Producer>>) -> Self {
        let link = |ring| Link { ring, backlog: VecDeque::new(), backlog_bytes: 0 };
        let links = rings.into_iter().map(|ring| ring.map(link)).collect();
        Self { index, boards, links, backlog: 0, sent: 0, finished: 0, shown: [0; 2] }
    }

    /// This worker's number, and how many there are.
    #[inline(always)]
    pub fn position(&self) -> (usize, usize) {
        (self.index, self.links.len())
    }

    /// Returns false if the message had to be dropped.
    #[inline(always)]
    pub fn push(&mut self, worker: usize, message: &Message<'_>) -> bool {
        let len = message.len();
        let Some(Some(link)) = self.links.get_mut(worker).filter(|_| len <= MAX_MESSAGE) else {
            return false;
        };
        if link.backlog.is_empty()
            && let Some(record) = link.ring.push(len)
        {
            message.encode(record);
        } else if link.defer(message) {
            self.backlog += 1;
        } else {
            return false;
        }
        self.sent += 1;
        true
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.backlog > 0
    }

    /// Publishes what was pushed, and wakes those that it is for.
    #[inline]
    pub(super) fn flush(&mut self) {
        if self.shown == [self.sent, self.finished] && self.backlog == 0 {
            return;
        }
        // A message counts as sent before anyone can finish it, and as finished only once what it
        // caused counts as sent.
        self.shown = [self.sent, self.finished];
        for (count, shown) in self.boards[self.index].messages.iter().zip(self.shown) {
            count.store(shown, Release);
        }
        for (link, board) in self.links.iter_mut().zip(self.boards.iter()) {
            let Some(link) = link else { continue };
            while let Some(waiting) = link.backlog.front()
                && let Some(record) = link.ring.push(waiting.len())
            {
                record.copy_from_slice(waiting);
                link.backlog_bytes -= waiting.len();
                link.backlog.pop_front();
                self.backlog -= 1;
            }
            if link.ring.publish() {
                board.doorbell.ring();
            }
        }
    }

    /// Whether every message sent so far is finished. The finished are read first, so one that is
    /// still on its way makes the sums differ.
    pub(super) fn are_settled(&self) -> bool {
        let sum =
            |which: usize| self.boards.iter().map(|b| b.messages[which].load(Acquire)).sum::<u64>();
        let finished = sum(1);
        finished == sum(0)
    }
}

impl Link {
    #[cold]
    fn defer(&mut self, message: &Message<'_>) -> bool {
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
