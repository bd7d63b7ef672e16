//! The queue of future events, ordered by time and then by order of insertion.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use poolcache_dataplane::Instant;

/// The time in the high half and a sequence number in the low half, so one comparison orders both.
type Key = u128;

/// A priority queue of the slot numbers of events.
#[derive(Default)]
pub(crate) struct EventQueue {
    heap: BinaryHeap<Reverse<(Key, u32)>>,
    /// A FIFO for timeouts. They are many, far off, and mostly set in the order that they expire.
    /// Keeping those out of the heap keeps it as small as the number of packets in flight.
    in_order: VecDeque<(Key, u32)>,
    scheduled: u64,
}

impl EventQueue {
    #[inline(always)]
    fn key(&mut self, at: Instant) -> Key {
        self.scheduled += 1;
        Key::from(at.as_nanos()) << 64 | Key::from(self.scheduled)
    }

    #[inline(always)]
    pub fn push(&mut self, at: Instant, slot: u32) {
        let key = self.key(at);
        self.heap.push(Reverse((key, slot)));
    }

    /// Like [`push`](Self::add), and quicker if `at` is later than in the calls before.
    #[inline]
    pub fn push_timeout(&mut self, at: Instant, slot: u32) {
        let key = self.key(at);
        if self.in_order.back().is_none_or(|last| last.0 < key) {
            self.in_order.push_back((key, slot));
        } else {
            self.heap.push(Reverse((key, slot)));
        }
    }

    /// Takes the first entry, if it is due by `limit`.
    #[inline(always)]
    pub fn pop_until(&mut self, limit: Instant) -> Option<(Instant, u32)> {
        let of_heap = self.heap.peek().map_or(Key::MAX, |first| first.0.0);
        let of_queue = self.in_order.front().map_or(Key::MAX, |first| first.0);
        let at = Instant::from_nanos((of_heap.min(of_queue) >> 64) as u64);
        if at > limit {
            return None;
        }
        let (_, slot) =
            if of_heap < of_queue { self.heap.pop()?.0 } else { self.in_order.pop_front()? };
        Some((at, slot))
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn entries_leave_by_time_and_then_in_the_order_they_came() {
        let mut rng = crate::seeds::Seeds::new(1, 0).rng("test", 0);
        let (mut queue, mut expected) = (EventQueue::default(), Vec::new());
        for slot in 0..500 {
            let at = Instant::from_nanos(u64::from(slot / 10) + rng.random_range(0..5));
            if rng.random() {
                queue.push(at, slot)
            } else {
                queue.push_timeout(at, slot)
            }
            expected.push((at, slot));
        }
        expected.sort();
        let taken: Vec<_> = std::iter::from_fn(|| queue.pop_until(Instant::NEVER)).collect();
        assert_eq!(taken, expected);
    }
}
