//! Charges the memory of metadata to a capacity in bytes.
//!
//! A policy's ghosts and heaps, the index after it has doubled, and the engine's records of names
//! are in no packet's cost. They all grow with the number of packets, and with small packets they
//! are a large part of the whole. Beyond a small allowance they reduce the budget for packets.

use crate::Capacity;
use crate::capacity::INDEX_BYTES;

/// The overhead is measured again after about this many packets were stored.
const PACKETS_PER_PERIOD: u64 = 2048;
/// Overhead that is not charged, so that small caches hold exactly what their packets' costs allow.
const ALLOWANCE: u64 = 2 << 20;
/// The most bytes that one measurement evicts, so that no packet waits for many evictions.
const MAX_STEP: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Overhead {
    /// The configured capacity.
    pub limit: Capacity,
    /// The memory that the tables' owner keeps about cached names.
    pub external_bytes: u64,
    /// The period in which the overhead was last measured.
    period: u64,
}

impl Overhead {
    pub fn new(limit: Capacity) -> Self {
        Self { limit, external_bytes: 0, period: 0 }
    }

    /// Returns true once in each period, as the count of `stored` packets advances.
    #[inline(always)]
    pub fn starts_period(&mut self, stored: u64) -> bool {
        let period = stored / PACKETS_PER_PERIOD;
        let is_new = period != self.period;
        if is_new {
            self.period = period;
        }
        is_new
    }

    /// The budget of a store whose `packets` cost `used` and whose index and policy take `metadata`
    /// bytes. `None` if the capacity is in packets.
    pub fn budget(&self, metadata: u64, packets: u64, used: u64) -> Option<Capacity> {
        let Capacity::Bytes(limit) = self.limit else { return None };
        let allowed = packets * INDEX_BYTES + ALLOWANCE + limit / 64;
        let excess = (metadata + self.external_bytes).saturating_sub(allowed);
        let budget = limit - excess.min(limit / 4 * 3);
        Some(Capacity::Bytes(budget.max(used.saturating_sub(MAX_STEP)).min(limit)))
    }
}
