//! The pool as a tier behind the content store.
//!
//! Each name has one owner. The member where an Interest enters asks the owner's cache, forwards
//! the Interest itself if that misses, and then gives the Data to the owner. So only caching is
//! shared. Each member handles routes, strategies, hints, hop limits and Nacks by itself.

mod bundles;
mod entry;
mod owner;
mod placement;

use super::Forwarder;
use super::messages::Origin;
use crate::Output;
use crate::tier::{LinkId, Message};

impl<O: Output> Forwarder<'_, O> {
    /// Applies a pending change of the members or the settings, and returns whether there was one.
    pub(super) fn update_pool_members(&mut self) -> bool {
        if self.state.pool.as_ref().is_none_or(|pool| !pool.is_outdated) {
            return false;
        }
        self.send_bundles();
        if let Some(pool) = &mut self.state.pool {
            if let Some(host) = &self.state.scheme {
                pool.links.node.clone_from(&host.node);
            }
            pool.links.update();
            pool.is_outdated = false;
        }
        true
    }

    /// This member's checksum of the pool's erasures.
    #[inline]
    pub(super) fn erasures(&self) -> u64 {
        self.state.pool.as_ref().map_or(0, |pool| pool.links.erasures)
    }

    /// Whether the sender of a message has carried out the same erasures as this shard. If not, one
    /// of the two may still hold erased Data, so no Data passes between them.
    #[inline]
    pub(super) fn erasures_match(&mut self, origin: &Origin) -> bool {
        let is_equal = origin.erasures == self.erasures();
        if !is_equal && let Some(pool) = &mut self.state.pool {
            pool.counters.erasure_conflicts += 1;
        }
        is_equal
    }

    #[inline(always)]
    fn send_message(&mut self, link: LinkId, message: &Message<'_>) {
        if let Some(pool) = &mut self.state.pool {
            self.state.egress.send_message(self.out, self.fib, (&mut pool.links, link), message);
        }
    }
}
