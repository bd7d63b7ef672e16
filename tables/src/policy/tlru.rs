//! Time-aware LRU (Bilal and Kang, 2014). A packet's time to use is its freshness; one that states
//! none is of use for ever. A full store refuses a packet that will probably be stale before it is
//! asked for again, and evicts stale packets before the least recently used.

use super::heap::Heap;
use super::list::List;
use super::{IntrusivePolicy, NewPacket, Policy};
use crate::name_entry::NameEntries;
use crate::{BoundedMap, Capacity, Instant, NameHash, NameId};

pub(super) const POLICY: Policy = Policy::built_in(
    "tlru",
    "Like lru, but evicts stale packets first and refuses those that would go stale unused",
    |capacity, _| {
        let (recency, deadlines, histories) = (List::default(), Heap::new(), BoundedMap::new(1));
        Box::new(Tlru { recency, deadlines, histories, capacity, used: 0 })
    },
);

/// How often a name is asked for.
#[derive(Clone, Copy)]
struct RequestHistory {
    last: Instant,
    /// A moving average, from the second request on.
    gap_ns: Option<u64>,
}

struct Tlru {
    recency: List,
    deadlines: Heap<Instant>,
    histories: BoundedMap<RequestHistory>,
    capacity: Capacity,
    used: u64,
}

fn deadline(incoming: &NewPacket<'_>) -> Instant {
    let until = incoming.stamp.fresh_until;
    if until > incoming.stamp.stored_at { until } else { Instant::NEVER }
}

impl Tlru {
    /// Records a request, and returns the mean time between requests for this name.
    fn count_request(&mut self, name: NameHash, now: Instant) -> Option<u64> {
        let gap_ns = self.histories.get(name.0).map(|history| {
            let gap = now.as_nanos().saturating_sub(history.last.as_nanos());
            history.gap_ns.map_or(gap, |mean| mean.midpoint(gap))
        });
        self.histories.set_limit(4 * self.deadlines.iter().len() + 1024);
        self.histories.insert(name.0, RequestHistory { last: now, gap_ns });
        gap_ns
    }
}

impl IntrusivePolicy for Tlru {
    fn admits(&mut self, _: &NameEntries, incoming: &NewPacket<'_>) -> bool {
        let now = incoming.stamp.stored_at;
        let gap_ns = self.count_request(incoming.key.hash, now);
        self.used + self.capacity.cost(incoming.len) <= self.capacity.amount()
            || gap_ns.is_none_or(|gap| gap < deadline(incoming).as_nanos() - now.as_nanos())
    }

    fn insert(&mut self, names: &mut NameEntries, id: NameId, incoming: &NewPacket<'_>) {
        self.used += self.capacity.cost(incoming.len);
        self.recency.push(names, id);
        self.deadlines.push(names, id, deadline(incoming));
    }

    fn relinks_on_touch(&self) -> bool {
        true
    }

    fn touch(&mut self, names: &mut NameEntries, id: NameId, now: Instant) {
        self.count_request(names[id].hash, now);
        self.recency.remove(names, id);
        self.recency.push(names, id);
    }

    fn refresh(&mut self, names: &mut NameEntries, id: NameId, incoming: &NewPacket<'_>) {
        self.touch(names, id, incoming.stamp.stored_at);
        self.deadlines.set_key(names, id, deadline(incoming));
    }

    fn remove(&mut self, names: &mut NameEntries, id: NameId) {
        self.used -= self.capacity.cost(names[id].len.into());
        self.recency.remove(names, id);
        self.deadlines.remove(names, id);
    }

    fn evict(&mut self, names: &mut NameEntries, incoming: Option<&NewPacket<'_>>) -> NameId {
        let now = incoming.map_or(Instant::ZERO, |incoming| incoming.stamp.stored_at);
        let stale = self.deadlines.least().filter(|&(deadline, _)| deadline <= now);
        let id = stale.map(|(_, id)| id).or(self.recency.oldest()).expect("the store has a packet");
        self.remove(names, id);
        id
    }

    fn renumber(&mut self, names: &mut NameEntries, _: NameId, to: NameId) {
        self.recency.renumber(names, to);
        self.deadlines.renumber(names, to);
    }

    fn resize(&mut self, names: &NameEntries, capacity: Capacity) {
        if std::mem::replace(&mut self.capacity, capacity).has_unit_of(capacity) {
            return;
        }
        self.used = self.deadlines.iter().map(|(_, id)| capacity.cost(names[id].len.into())).sum();
    }

    fn bytes(&self) -> usize {
        self.deadlines.bytes() + self.histories.bytes()
    }
}
