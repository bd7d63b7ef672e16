//! Keeps a pool's member that was paused from answering with Data that the pool erased meanwhile.
//!
//! Workers answer from their caches only while they hold a lease, which the gossip thread keeps
//! renewing. If that thread finds the lease expired, the pool may have counted this member as down.
//! It then queries every member, and renews the lease only after catching up with their erasures.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use poolcache_dataplane::Instant;

/// The time, on the faces' clock, until which the cache may answer. Outside a pool it never comes.
#[derive(Clone)]
pub struct CacheLease(Arc<AtomicU64>);

impl Default for CacheLease {
    fn default() -> Self {
        Self(Arc::new(Instant::NEVER.as_nanos().into()))
    }
}

impl CacheLease {
    #[inline]
    pub fn is_valid(&self, now: Instant) -> bool {
        now.as_nanos() <= self.0.load(Acquire)
    }

    pub fn renew(&self, until: Instant) {
        self.0.store(until.as_nanos(), Release);
    }
}
