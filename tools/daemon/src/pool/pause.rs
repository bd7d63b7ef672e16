//! Keeps a member that was paused from answering with Data that the pool erased meanwhile.
//!
//! The workers use their caches only until a moment that the pool's thread keeps moving ahead. When
//! that thread finds the moment passed, the pool may have counted this member as down. It then asks
//! every member for news, and moves the moment again only when it has caught up with their erasures.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use poolcache_dataplane::Instant;

/// The moment, on the faces' clock, until which the cache may answer.
#[derive(Clone)]
pub struct ServeUntil(Arc<AtomicU64>);

impl Default for ServeUntil {
    fn default() -> Self {
        Self(Arc::new(Instant::NEVER.as_nanos().into()))
    }
}

impl ServeUntil {
    #[inline]
    pub fn allows(&self, now: Instant) -> bool {
        now.as_nanos() <= self.0.load(Acquire)
    }

    pub(super) fn set(&self, until: Instant) {
        self.0.store(until.as_nanos(), Release);
    }
}

/// How far a member has come after a pause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Recovery {
    Done,
    /// It waits for the answers to the question with this number. Other datagrams may be old.
    Asking(u64),
    /// It fetches and carries out what it missed, and gives up on a member that is silent by then.
    CatchingUp {
        until: std::time::Duration,
    },
}
