//! A member's statistics for each prefix: whether its lookups ever hit, and how far its upstream
//! is.

use std::time::Duration;

use poolcache_wire::Name;

/// Prefixes that share a bucket are judged together, which errs toward asking the pool.
const BUCKETS: usize = 256;

/// A lease lasts this long plus four round trips to the upstream, up to the maximum. The fixed part
/// is for producers that take longer over some names than over others.
const MIN_LEASE_MS: u32 = 150;
pub(crate) const MAX_LEASE_MS: u8 = 250;

/// An owner is skipped if it is this much farther away than the upstream.
const MAX_DETOUR_NS: u64 = 10_000_000;

/// The bounds on the misses in a row after which a prefix is taken never to hit.
const MIN_MISSES: usize = 1 << 14;
const MAX_MISSES: usize = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PrefixId(u8);

impl PrefixId {
    /// Hashes a name's first two components, but never its last. A component of over 252 bytes is
    /// cut at a wrong place, which only puts its names in another bucket.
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
pub(crate) struct PrefixStats {
    misses_in_a_row: u32,
    /// A moving average; 0 until there has been a fetch.
    upstream_micros: u32,
}

impl PrefixStats {
    #[inline]
    pub fn count_reply(&mut self, is_miss: bool) {
        self.misses_in_a_row = if is_miss { self.misses_in_a_row.saturating_add(1) } else { 0 };
    }

    pub fn measure_upstream(&mut self, round_trip: Duration) {
        let (old, new) = (self.upstream_micros, round_trip.as_micros().clamp(1, 1 << 28) as u32);
        self.upstream_micros = if old == 0 { new } else { (3 * old + new).div_ceil(4) };
    }

    /// A quick test. If it is false, an owner with this round-trip time should certainly be asked.
    #[inline]
    pub fn may_skip_owner(&self, rtt_ns: u64) -> bool {
        self.misses_in_a_row as usize > MIN_MISSES || rtt_ns > MAX_DETOUR_NS
    }

    /// Whether more lookups have missed in a row than a cold pool of so many packets explains.
    pub fn never_hits(&self, pool_packets: usize) -> bool {
        self.misses_in_a_row as usize > pool_packets.saturating_mul(2).clamp(MIN_MISSES, MAX_MISSES)
    }

    /// Whether the upstream is so much nearer than an owner with this round-trip time that it
    /// should be asked instead.
    pub fn is_nearer_than(&self, rtt_ns: u64) -> bool {
        self.upstream_micros > 0 && rtt_ns > u64::from(self.upstream_micros) * 1000 + MAX_DETOUR_NS
    }

    #[inline]
    pub fn lease_ms(&self) -> u8 {
        match self.upstream_micros {
            0 => MAX_LEASE_MS,
            micros => (MIN_LEASE_MS + micros / 250).min(MAX_LEASE_MS.into()) as u8,
        }
    }
}

pub(crate) struct PrefixStatsTable([PrefixStats; BUCKETS]);

impl PrefixStatsTable {
    pub fn new() -> Self {
        Self([PrefixStats::default(); BUCKETS])
    }

    #[inline]
    pub fn get(&mut self, prefix: PrefixId) -> &mut PrefixStats {
        &mut self.0[usize::from(prefix.0)]
    }
}
