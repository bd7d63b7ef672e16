//! Finding the CanBePrefix entries that Data satisfies.
//!
//! Data comes first to the worker that owns its full name. If CanBePrefix Interests are pending
//! anywhere, it then visits the workers that own its prefixes, shortest prefix first, so it needs no
//! PIT token to find them. With one worker the same search runs without a hand-over.

use super::Forwarder;
use super::packet::IncomingData;
use crate::Output;
use crate::workers::{PrefixSearch, ServedFaces, WorkerMessage};

impl<O: Output> Forwarder<'_, O> {
    /// Satisfies the entries of the prefixes that `search` has not visited. Then caches the Data if
    /// only a prefix's entry wanted that, or treats it as unsolicited if no entry matched.
    #[inline(never)]
    pub(super) fn search_prefixes(
        &mut self,
        incoming: &IncomingData<'_>,
        mut search: PrefixSearch,
    ) {
        let name = incoming.key.name;
        let prefixes = (1..).zip(name.prefixes()).take_while(|&(_, prefix)| prefix != name);
        for (depth, prefix) in prefixes.skip(search.visited.into()) {
            if !self.state.prefixes.any_of_depth(depth) {
                continue;
            }
            let key = self.state.hasher.key(prefix);
            if let Some(owner) = self.state.egress.other_owner(key.hash) {
                if self.state.prefixes.may_be_at(owner, key.hash) {
                    return self.continue_search_at(
                        owner,
                        incoming,
                        PrefixSearch { visited: depth - 1, ..search },
                    );
                }
            } else if let Some(node) = self.state.tables.find(key)
                && self.find_pit_matches(incoming, node, false)
            {
                self.state.egress.counters.answers += u64::from(!search.solicited);
                search.solicited = true;
                search.keep = search.keep.or(self.deliver(incoming, key));
                self.remove_satisfied_entries(incoming);
                // A pool member caches little of what it fetches, and needs no alias for the rest.
                if self.state.pool.is_none() || search.stored || search.keep.is_some() {
                    self.remember_alias(key, incoming.key);
                }
            }
        }
        if let Some(stamp) = search.keep.filter(|_| !search.stored) {
            match self.state.egress.other_owner(incoming.key.hash) {
                Some(owner) => self.continue_search_at(
                    owner,
                    incoming,
                    PrefixSearch { visited: u16::MAX, ..search },
                ),
                None => self.insert_into_content_store(
                    incoming.key,
                    self.state.tables.find(incoming.key),
                    incoming.packet,
                    stamp,
                ),
            }
        } else if !search.solicited {
            self.on_data_unsolicited(incoming);
        }
    }

    fn continue_search_at(
        &mut self,
        worker: usize,
        incoming: &IncomingData<'_>,
        search: PrefixSearch,
    ) {
        let served = ServedFaces::Listed(&self.state.served);
        self.state
            .egress
            .hand_over(worker, &WorkerMessage::PrefixSearch(*incoming.frame, search, served));
    }
}
