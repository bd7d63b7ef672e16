//! The pool as a tier behind the content store.
//!
//! Each name has one owner. The member where an Interest enters asks the owner's cache, forwards
//! the Interest itself if that misses, and then gives the Data to the owner. So only caching is
//! shared: routes, strategies, hints, hop limits and Nacks are each member's own affair.

mod bundles;
mod entry;
mod owner;
mod placement;

use super::Forwarder;
use super::messages::Source;
use crate::Output;
use crate::tier::{LinkId, Message};

/// The tag of a cached packet that another member owns.
const HOT_COPY: u64 = 1;

impl<O: Output> Forwarder<'_, O> {
    /// Follows a change of the members or the settings, and says whether there was one.
    pub(super) fn follow_pool(&mut self) -> bool {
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

    /// Whether the sender of a message had erased just what this shard has. If not, one of the two
    /// may still hold erased Data, so none passes between them.
    #[inline]
    pub(super) fn has_erased_alike(&mut self, source: &Source) -> bool {
        let is_alike = source.erasures == self.erasures();
        if !is_alike && let Some(pool) = &mut self.state.pool {
            pool.counters.erasure_conflicts += 1;
        }
        is_alike
    }

    #[inline(always)]
    fn send_message(&mut self, link: LinkId, message: &Message<'_>) {
        if let Some(pool) = &mut self.state.pool {
            self.state.egress.send_message(self.out, self.fib, (&mut pool.links, link), message);
        }
    }
}
