//! Makes a capacity in bytes cover what no packet's cost includes.
//!
//! A policy's ghosts and heaps, the index after it has doubled, and the engine's memory of names all
//! grow with the number of packets, and small packets make them a large part of the whole. Beyond
//! a small allowance they are taken from the room for packets.

use crate::capacity::INDEX_BYTES;
use crate::{Capacity, Tables};

/// The overhead is weighed again after about this many packets were stored.
const PACKETS_PER_AUDIT: u64 = 2048;
/// So that small caches hold exactly what their packets' costs allow.
const ALLOWANCE: u64 = 2 << 20;
/// The most room that one audit takes, so that no packet waits for many evictions.
const STEP: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Overhead {
    /// The capacity that was asked for.
    pub limit: Capacity,
    beside: u64,
    audit: u64,
}

impl Overhead {
    pub fn new(limit: Capacity) -> Self {
        Self { limit, beside: 0, audit: 0 }
    }
}

impl Tables {
    /// Says how much memory the caller keeps about cached names, which counts against a capacity
    /// in bytes.
    pub fn set_bytes_beside(&mut self, bytes: usize) {
        self.overhead.beside = bytes as u64;
    }

    #[inline(always)]
    pub(crate) fn audit_if_due(&mut self) {
        let audit = (self.evictions() + self.cached_packets() as u64) / PACKETS_PER_AUDIT;
        if audit != self.overhead.audit {
            self.overhead.audit = audit;
            self.audit();
        }
    }

    #[cold]
    fn audit(&mut self) {
        let Capacity::Bytes(limit) = self.overhead.limit else { return };
        let held = (self.index.bytes() + self.store.policy.bytes()) as u64 + self.overhead.beside;
        let allowed = self.cached_packets() as u64 * INDEX_BYTES + ALLOWANCE + limit / 64;
        let room = limit - held.saturating_sub(allowed).min(limit / 4 * 3);
        self.set_room(Capacity::Bytes(room.max(self.store.used().saturating_sub(STEP)).min(limit)));
    }
}
