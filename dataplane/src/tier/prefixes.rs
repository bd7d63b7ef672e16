//! What a member has seen of each prefix: whether its lookups ever hit, and how far its upstream is.

use std::time::Duration;

use poolcache_wire::Name;

/// Prefixes that share a place are judged together, which errs toward asking the pool.
const PLACES: usize = 256;

/// A lease lasts this long, and four round trips to the upstream, up to the most. The fixed part
/// is for producers that take longer over some names than over others.
const LEAST_LEASE: Duration = Duration::from_millis(150);
pub(crate) const LONGEST_LEASE_MS: u8 = 250;

/// An owner is skipped if it is this much farther away than the upstream.
const DETOUR: Duration = Duration::from_millis(10);

/// The bounds on the misses in a row after which a prefix is taken never to hit.
const LEAST_MISSES: usize = 1 << 14;
const MOST_MISSES: usize = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PrefixId(u8);

impl PrefixId {
    /// Of a name's first two components, but never its last.
    #[inline]
    pub fn of(name: Name<'_>) -> Self {
        let whole = name.as_bytes();
        let prefixes = name.prefixes().take(2).map(Name::as_bytes);
        let prefix = prefixes.take_while(|prefix| prefix.len() < whole.len()).last();
        Self(xxhash_rust::xxh3::xxh3_64(prefix.unwrap_or_default()) as u8)
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct PrefixRecord {
    misses_in_a_row: u32,
    /// A moving average; 0 until there has been a fetch.
    upstream_micros: u32,
}

impl PrefixRecord {
    #[inline]
    pub fn count_answer(&mut self, is_miss: bool) {
        self.misses_in_a_row = if is_miss { self.misses_in_a_row.saturating_add(1) } else { 0 };
    }

    pub fn measure_upstream(&mut self, round_trip: Duration) {
        let (old, new) = (self.upstream_micros, round_trip.as_micros().clamp(1, 1 << 28) as u32);
        self.upstream_micros = if old == 0 { new } else { (3 * old + new).div_ceil(4) };
    }

    /// Whether more lookups have missed in a row than a cold pool of so many packets explains.
    #[inline]
    pub fn never_hits(&self, pool_packets: impl FnOnce() -> usize) -> bool {
        let misses = self.misses_in_a_row as usize;
        misses > LEAST_MISSES && misses > pool_packets().saturating_mul(2).min(MOST_MISSES)
    }

    /// Whether the upstream is so much nearer than an owner at this distance that it should be asked instead.
    #[inline]
    pub fn is_nearer_than(&self, distance: Duration) -> bool {
        distance > DETOUR && self.upstream().is_some_and(|upstream| distance > upstream + DETOUR)
    }

    #[inline]
    pub fn lease_ms(&self) -> u8 {
        match self.upstream_micros {
            0 => LONGEST_LEASE_MS,
            micros => {
                (LEAST_LEASE.as_millis() as u32 + micros / 250).min(LONGEST_LEASE_MS.into()) as u8
            }
        }
    }

    fn upstream(&self) -> Option<Duration> {
        (self.upstream_micros > 0).then(|| Duration::from_micros(self.upstream_micros.into()))
    }
}

pub(crate) struct Prefixes([PrefixRecord; PLACES]);

impl Prefixes {
    pub fn new() -> Self {
        Self([PrefixRecord::default(); PLACES])
    }

    #[inline]
    pub fn get(&mut self, prefix: PrefixId) -> &mut PrefixRecord {
        &mut self.0[usize::from(prefix.0)]
    }
}
