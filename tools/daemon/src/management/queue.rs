//! Management Interests wait here and leave one face at a time, so that a face that floods
//! management delays another's command by one command.

use std::collections::{HashMap, VecDeque};

use poolcache_dataplane::FaceId;

/// Routing daemons register their whole table in one burst.
const MAX_BYTES_PER_FACE: usize = 2 << 20;
const MAX_BYTES: usize = 16 << 20;

/// A queue for each face, served in turn.
#[derive(Default)]
pub struct FairQueue {
    waiting: HashMap<FaceId, (usize, VecDeque<Vec<u8>>)>,
    turns: VecDeque<FaceId>,
    bytes: usize,
}

impl FairQueue {
    /// Queues an Interest, unless its face's queue or all queues together are full. A face whose
    /// queue is empty is never refused.
    #[must_use]
    pub fn push(&mut self, face: FaceId, interest: Vec<u8>) -> bool {
        let (bytes, queue) = self.waiting.entry(face).or_default();
        if queue.is_empty() {
            self.turns.push_back(face);
        } else if *bytes >= MAX_BYTES_PER_FACE || self.bytes >= MAX_BYTES {
            return false;
        }
        *bytes += interest.len();
        self.bytes += interest.len();
        queue.push_back(interest);
        true
    }

    /// The oldest Interest of the face whose turn it is.
    pub fn pop(&mut self) -> Option<(FaceId, Vec<u8>)> {
        let face = self.turns.pop_front()?;
        let (bytes, queue) = self.waiting.get_mut(&face)?;
        let interest = queue.pop_front()?;
        *bytes -= interest.len();
        self.bytes -= interest.len();
        if queue.is_empty() {
            self.waiting.remove(&face);
        } else {
            self.turns.push_back(face);
        }
        Some((face, interest))
    }

    pub fn is_empty(&self) -> bool {
        self.turns.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_bounded_and_delays_another_face_by_one_turn() {
        let (mut queue, flooder, other) =
            (FairQueue::default(), FaceId::local(300), FaceId::local(301));
        let admitted = (0..5000).filter(|_| queue.push(flooder, vec![0; 1024])).count();
        assert_eq!(admitted, MAX_BYTES_PER_FACE / 1024);
        assert!(queue.push(other, vec![1]));
        assert_eq!(queue.pop().unwrap().0, flooder);
        assert_eq!(queue.pop(), Some((other, vec![1])));
        assert_eq!(std::iter::from_fn(|| queue.pop()).count(), admitted - 1);
        assert!(queue.is_empty() && queue.bytes == 0);
    }
}
