//! Time as the engine sees it. The driver reads the clock, real or virtual; nothing here does.

use std::ops::{Add, Sub};
use std::time::Duration;

use bytemuck::{Pod, Zeroable};

/// A moment, in nanoseconds since one that the driver chose. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
#[repr(transparent)]
pub struct Instant(u64);

impl Instant {
    /// The driver's first moment.
    pub const ZERO: Self = Self(0);
    /// Later than any other moment.
    pub const NEVER: Self = Self(u64::MAX);

    /// The moment `nanos` after the first.
    #[inline]
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since the first moment.
    #[inline]
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// This moment plus `millis` milliseconds.
    #[inline]
    #[must_use]
    pub const fn plus_ms(self, millis: u64) -> Self {
        Self(self.0.saturating_add(millis.saturating_mul(1_000_000)))
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    #[inline]
    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_nanos().try_into().unwrap_or(u64::MAX)))
    }
}

impl Sub for Instant {
    type Output = Duration;

    #[inline]
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}
