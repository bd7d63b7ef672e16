//! What a member has seen of each prefix: whether its lookups ever hit, and how far its upstream is.

use std::time::Duration;

use poolcache_wire::Name;

/// Prefixes that share a place are judged together, which errs toward asking the pool.
const PLACES: usize = 256;

/// A lease lasts this long, and four round trips to the upstream, up to the most. The fixed part
/// is for producers that take longer over some names than over others.
const LEAST_LEASE_MS: u32 = 150;
pub(crate) const LONGEST_LEASE_MS: u8 = 250;

/// An owner is skipped if it is this much farther away than the upstream.
const DETOUR_NS: u64 = 10_000_000;

/// The bounds on the misses in a row after which a prefix is taken never to hit.
const LEAST_MISSES: usize = 1 << 14;
const MOST_MISSES: usize = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PrefixId(u8);

impl PrefixId {
    /// Of a name's first two components, but never its last. A component of over 252 bytes is cut
    /// at a wrong place, which only puts its names together with others.
    #[inline(always)]
    pub fn of(name: Name<'_>) -> Self {
        let whole = name.as_bytes();
        let next = |at: usize| {
            whole.get(at + 1).map(|&len| at + 2 + usize::from(len)).filter(|&end| end < whole.len())
        };
        let prefix = &whole[..next(0).map_or(0, |first| next(first).unwrap_or(first))];
        let word = match (prefix.first_chunk(), prefix.last_chunk()) {
            (Some(&first), Some(&last)) => {
                u64::from_le_bytes(first).rotate_left(29) ^ u64::from_le_bytes(last)
            }
            _ => prefix.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        Self(((word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8)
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

    /// False if it is plain that an owner at this distance should be asked.
    #[inline]
    pub fn is_in_doubt(&self, distance_ns: u64) -> bool {
        self.misses_in_a_row as usize > LEAST_MISSES || distance_ns > DETOUR_NS
    }

    /// Whether more lookups have missed in a row than a cold pool of so many packets explains.
    pub fn never_hits(&self, pool_packets: usize) -> bool {
        self.misses_in_a_row as usize
            > pool_packets.saturating_mul(2).clamp(LEAST_MISSES, MOST_MISSES)
    }

    /// Whether the upstream is so much nearer than an owner at this distance that it should be asked instead.
    pub fn is_nearer_than(&self, distance_ns: u64) -> bool {
        self.upstream_micros > 0 && distance_ns > u64::from(self.upstream_micros) * 1000 + DETOUR_NS
    }

    #[inline]
    pub fn lease_ms(&self) -> u8 {
        match self.upstream_micros {
            0 => LONGEST_LEASE_MS,
            micros => (LEAST_LEASE_MS + micros / 250).min(LONGEST_LEASE_MS.into()) as u8,
        }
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
