//! Decides which packets get a congestion mark: the control law of CoDel on a queue's length, as in NFD.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use poolcache_tables::Instant;

use crate::face::Face;

/// While the queue is above its threshold: when the next mark is due, and how many there were.
#[derive(Debug, Default)]
pub(super) struct CongestionMarker(Option<(Instant, u32)>);

impl CongestionMarker {
    /// Whether to mark a packet that joins `backlog` bytes.
    #[inline]
    pub fn should_mark(&mut self, face: &Face, backlog: usize, now: Instant) -> bool {
        if backlog as u64 <= face.congestion_threshold.load(Relaxed)
            || !face.congestion_marking.load(Relaxed)
        {
            self.0 = None;
            return false;
        }
        self.while_above(Duration::from_nanos(face.congestion_interval_ns.load(Relaxed)), now)
    }

    /// The first mark comes after one interval, and the nth gap is shorter by the root of n.
    fn while_above(&mut self, interval: Duration, now: Instant) -> bool {
        let Some((due, marks)) = &mut self.0 else {
            self.0 = Some((now + interval, 0));
            return false;
        };
        if now < *due {
            return false;
        }
        *marks = marks.saturating_add(1);
        *due = now + interval.div_f64((f64::from(*marks) + 1.0).sqrt());
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_begin_after_one_interval_and_then_come_faster() {
        let mut marker = CongestionMarker::default();
        let marks =
            |&ms: &u64| marker.while_above(Duration::from_millis(100), Instant::ZERO.plus_ms(ms));
        assert_eq!((0..300).filter(marks).collect::<Vec<_>>(), [100, 171, 229, 279]);
    }
}
