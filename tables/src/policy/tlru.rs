//! Time-aware LRU (Bilal and Kang, 2014). A packet's time to use is its freshness; one that states
//! none is of use for ever. A full store refuses a packet that will probably be stale before it is
//! asked for again, and evicts stale packets before the least recently used.

use super::heap::Heap;
use super::list::List;
use super::{Arrival, Instant, NodeId, Nodes, Policy, Replacement};
use crate::{BoundedMap, Capacity, NameHash};

pub(super) const POLICY: Policy = Policy {
    name: "tlru",
    summary: "Like lru, but evicts stale packets first and refuses those that would go stale unused",
    build: |capacity, _| {
        let (recency, deadlines, rhythms) = (List::default(), Heap::new(), BoundedMap::new(1));
        Box::new(Tlru { recency, deadlines, rhythms, capacity, used: 0 })
    },
};

/// How often a name is asked for.
#[derive(Clone, Copy)]
struct Rhythm {
    last: Instant,
    /// A moving average, from the second request on.
    gap_ns: Option<u64>,
}

struct Tlru {
    recency: List,
    deadlines: Heap<Instant>,
    rhythms: BoundedMap<Rhythm>,
    capacity: Capacity,
    used: u64,
}

fn deadline(arrival: &Arrival<'_>) -> Instant {
    let until = arrival.stamp.fresh_until;
    if until > arrival.stamp.stored_at { until } else { Instant::NEVER }
}

impl Tlru {
    /// Notes a request, and returns the mean time between those for this name.
    fn count_request(&mut self, name: NameHash, now: Instant) -> Option<u64> {
        let gap_ns = self.rhythms.get(name.0).map(|rhythm| {
            let gap = now.as_nanos().saturating_sub(rhythm.last.as_nanos());
            rhythm.gap_ns.map_or(gap, |mean| mean.midpoint(gap))
        });
        self.rhythms.set_limit(4 * self.deadlines.iter().len() + 1024);
        self.rhythms.insert(name.0, Rhythm { last: now, gap_ns });
        gap_ns
    }
}

impl Replacement for Tlru {
    fn admits(&mut self, _: &Nodes, arrival: &Arrival<'_>) -> bool {
        let now = arrival.stamp.stored_at;
        let gap_ns = self.count_request(arrival.key.hash, now);
        self.used + self.capacity.cost(arrival.len) <= self.capacity.amount()
            || gap_ns.is_none_or(|gap| gap < deadline(arrival).as_nanos() - now.as_nanos())
    }

    fn insert(&mut self, nodes: &mut Nodes, id: NodeId, arrival: &Arrival<'_>) {
        self.used += self.capacity.cost(arrival.len);
        self.recency.push(nodes, id);
        self.deadlines.push(nodes, id, deadline(arrival));
    }

    fn relinks_on_touch(&self) -> bool {
        true
    }

    fn touch(&mut self, nodes: &mut Nodes, id: NodeId, now: Instant) {
        self.count_request(nodes[id].hash, now);
        self.recency.remove(nodes, id);
        self.recency.push(nodes, id);
    }

    fn refresh(&mut self, nodes: &mut Nodes, id: NodeId, arrival: &Arrival<'_>) {
        self.touch(nodes, id, arrival.stamp.stored_at);
        self.deadlines.set_key(nodes, id, deadline(arrival));
    }

    fn remove(&mut self, nodes: &mut Nodes, id: NodeId) {
        self.used -= self.capacity.cost(nodes[id].len.into());
        self.recency.remove(nodes, id);
        self.deadlines.remove(nodes, id);
    }

    fn evict(&mut self, nodes: &mut Nodes, arrival: Option<&Arrival<'_>>) -> NodeId {
        let now = arrival.map_or(Instant::ZERO, |arrival| arrival.stamp.stored_at);
        let stale = self.deadlines.least().filter(|&(deadline, _)| deadline <= now);
        let id = stale.map(|(_, id)| id).or(self.recency.oldest()).expect("the store has a packet");
        self.remove(nodes, id);
        id
    }

    fn renumber(&mut self, nodes: &mut Nodes, _: NodeId, to: NodeId) {
        self.recency.renumber(nodes, to);
        self.deadlines.renumber(nodes, to);
    }

    fn resize(&mut self, nodes: &Nodes, capacity: Capacity) {
        if std::mem::replace(&mut self.capacity, capacity).has_unit_of(capacity) {
            return;
        }
        self.used = self.deadlines.iter().map(|(_, id)| capacity.cost(nodes[id].len.into())).sum();
    }

    fn bytes(&self) -> usize {
        self.deadlines.bytes() + self.rhythms.bytes()
    }
}
