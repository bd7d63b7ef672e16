//! SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, 2024): a hand moves from old to new, sparing each
//! packet that was used since it last passed. A hit only sets a mark, and each step of the hand
//! clears one, so an eviction takes constant time on average.

use super::list::Queue;
use super::{IntrusivePolicy, NewPacket, Policy};
use crate::name_entry::NameEntries;
use crate::{Instant, NameId};

pub(super) const POLICY: Policy = Policy::built_in(
    "sieve",
    "Evicts the next packet that went unused since a moving hand last passed it",
    |_, _| Box::<Sieve>::default(),
);

#[derive(Default)]
struct Sieve {
    queue: Queue,
    hand: NameId,
}

impl IntrusivePolicy for Sieve {
    fn insert(&mut self, names: &mut NameEntries, id: NameId, _: &NewPacket<'_>) {
        names[id].policy_hits = 0;
        self.queue.push(names, id);
    }

    fn touch(&mut self, names: &mut NameEntries, id: NameId, _: Instant) {
        names[id].policy_hits = 1;
    }

    fn remove(&mut self, names: &mut NameEntries, id: NameId) {
        if self.hand == id {
            self.hand = names[id].newer;
        }
        self.queue.list.remove(names, id);
    }

    fn evict(&mut self, names: &mut NameEntries, _: Option<&NewPacket<'_>>) -> NameId {
        loop {
            let id = self.hand.get().or(self.queue.list.oldest()).expect("the store has a packet");
            self.hand = names[id].newer;
            if std::mem::take(&mut names[id].policy_hits) == 0 {
                self.queue.list.remove(names, id);
                return id;
            }
            names.prefetch(names[id].prefetch_hint);
        }
    }

    fn renumber(&mut self, names: &mut NameEntries, from: NameId, to: NameId) {
        if self.hand == from {
            self.hand = to;
        }
        self.queue.list.renumber(names, to);
    }
}
