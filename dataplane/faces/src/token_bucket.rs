//! A rate limit that workers share without a lock.

use std::num::NonZeroU64;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use poolcache_tables::Instant;

/// How far ahead of its rate a peer may be.
const BURST_NANOS: u64 = 100_000_000;

/// A token bucket as one timestamp (GCRA): when all that was admitted will have been earned at the
/// rate, in nanoseconds.
#[derive(Debug, Default)]
pub(crate) struct TokenBucket(AtomicU64);

impl TokenBucket {
    /// Whether `amount` more fits in `per_second`; if so it is taken.
    pub fn take(&self, amount: usize, per_second: NonZeroU64, now: Instant) -> bool {
        let (now, cost) =
            (now.as_nanos(), (amount as u64 * 1_000_000_000).div_ceil(per_second.get()));
        let pay = |paid: u64| (paid < now + BURST_NANOS).then(|| paid.max(now) + cost);
        self.0.fetch_update(Relaxed, Relaxed, pay).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_of_flood_gets_the_rate_and_one_burst() {
        let (bucket, rate) = (TokenBucket::default(), NonZeroU64::new(1000).unwrap());
        let tries = (0..100_000).map(|step| Instant::from_nanos(step * 10_000));
        assert_eq!(tries.filter(|&now| bucket.take(1, rate, now)).count(), 1100);
    }
}
