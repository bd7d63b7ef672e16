//! Least fresh first (Meddeb, 2017). Among packets that go stale together, the oldest leaves.

use super::heap::Heap;
use super::{IntrusivePolicy, NewPacket, Policy};
use crate::name_entry::NameEntries;
use crate::{Instant, NameId};

pub(super) const POLICY: Policy =
    Policy::built_in("lff", "Evicts the packet whose freshness ends first", |_, _| {
        Box::new(Lff { order: Heap::new(), insertions: 0 })
    });

struct Lff {
    order: Heap<(Instant, u64)>,
    insertions: u64,
}

impl IntrusivePolicy for Lff {
    fn insert(&mut self, names: &mut NameEntries, id: NameId, incoming: &NewPacket<'_>) {
        self.insertions += 1;
        self.order.push(names, id, (incoming.stamp.fresh_until, self.insertions));
    }

    fn refresh(&mut self, names: &mut NameEntries, id: NameId, incoming: &NewPacket<'_>) {
        self.remove(names, id);
        self.insert(names, id, incoming);
    }

    fn remove(&mut self, names: &mut NameEntries, id: NameId) {
        self.order.remove(names, id);
    }

    fn evict(&mut self, names: &mut NameEntries, _: Option<&NewPacket<'_>>) -> NameId {
        let (_, id) = self.order.least().expect("the store has a packet");
        self.remove(names, id);
        id
    }

    fn renumber(&mut self, names: &mut NameEntries, _: NameId, to: NameId) {
        self.order.renumber(names, to);
    }

    fn bytes(&self) -> usize {
        self.order.bytes()
    }
}
