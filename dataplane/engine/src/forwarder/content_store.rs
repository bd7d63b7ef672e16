//! Inserting into and erasing from the content store, and its aliases.
//!
//! The store is a hash table, so it cannot list the names under a prefix. Instead the prefix's
//! shard keeps an alias: the longer name that answered the prefix last. A CanBePrefix request tries
//! that name, at whichever worker holds it.

use poolcache_tables::{Cached, Key, NameHash, NameId, Stamp};
use poolcache_wire::{Data, Name};

use super::Forwarder;
use crate::workers::WorkerMessage;
use crate::{Output, Recall};

impl<O: Output> Forwarder<'_, O> {
    /// Caches Data. `node` is that of `key`, if the name has one.
    #[inline(always)]
    pub(super) fn insert_into_content_store(
        &mut self,
        key: Key<'_>,
        node: Option<NameId>,
        data: &Data<'_>,
        stamp: Stamp,
    ) {
        self.out.recall(Recall::Cached);
        let state = &mut *self.state;
        let evicted = |copy: Cached<'_>| {
            if let Some(host) = &mut state.scheme {
                host.note_eviction(copy);
            }
        };
        if state.admits && state.tables.store(key, node, data, stamp, evicted) {
            state.egress.counters.stored += 1;
        }
    }

    /// Removes the cached packet of a name, at whichever worker has it.
    pub(super) fn erase_from_content_store(&mut self, name: Name<'_>) {
        let key = self.state.hasher.key(name);
        if let Some(worker) = self.state.egress.other_owner(key.hash) {
            self.state.egress.hand_over(worker, &WorkerMessage::Erase(name.as_bytes()));
        } else if let Some(node) = self.state.tables.find(key) {
            self.out.recall(Recall::Cached);
            self.state.tables.erase(node);
        }
    }

    /// The hash of the longer name that answered `prefix` last.
    pub(super) fn alias_of(&self, prefix: Key<'_>) -> Option<NameHash> {
        self.state.aliases.get(prefix.hash.0).copied()
    }

    pub(super) fn remember_alias(&mut self, prefix: Key<'_>, longer: Key<'_>) {
        if self.state.tables.capacity().amount() > 0 || self.state.egress.outboxes.is_some() {
            self.state.aliases.set_limit(2 * self.state.tables.cached_packets() + 1024);
            self.state.aliases.insert(prefix.hash.0, longer.hash);
            self.state.tables.set_external_bytes(self.state.aliases.bytes());
        }
    }
}
