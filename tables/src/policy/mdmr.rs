//! Max diversity, most recent (Hahm and others, 2017), plain and with preferred prefixes.
//!
//! A name without its last component is a source, such as one sensor. A new reading replaces the
//! oldest of its own source, or else the oldest that has a newer one beside it, or else the oldest.

use std::collections::HashMap;

use poolcache_wire::{Name, NameBuf};

use super::heap::Heap;
use super::list::List;
use super::{Arrival, NodeId, Nodes, Policy, Replacement};
use crate::memory::SMALL;
use crate::{Capacity, NameHash, NameHasher};

pub(super) const POLICY: Policy = Policy {
    name: "mdmr",
    summary: "Evicts older packets of the same source first, to keep the latest of many sources",
    build: |capacity, seed| Box::new(Mdmr::new(capacity, seed, None)),
};

pub(super) const PRIORITISED: Policy = Policy {
    name: "p-mdmr",
    summary: "Like mdmr, but packets under the preferred prefixes give way only to each other",
    build: |capacity, seed| Box::new(Mdmr::new(capacity, seed, Some(Vec::new()))),
};

/// The least leaves first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    is_preferred: bool,
    is_latest: bool,
    arrival: u64,
    source: u64,
}

struct Mdmr {
    order: Heap<Rank>,
    sources: HashMap<u64, List, ahash::RandomState>,
    hasher: NameHasher,
    arrivals: u64,
    /// `None` for the plain policy. If none are given, the first source becomes the preferred one.
    preferred: Option<Vec<NameBuf>>,
    capacity: Capacity,
    /// How much of the capacity preferred packets take.
    reserved: u64,
}

fn source_name<'a>(arrival: &Arrival<'a>) -> Name<'a> {
    arrival.key.name.split_last().map_or(Name::ROOT, |(source, _)| source)
}

impl Mdmr {
    fn new(capacity: Capacity, seed: u64, preferred: Option<Vec<NameBuf>>) -> Self {
        let (order, sources, hasher) = (Heap::new(), HashMap::default(), NameHasher::seeded(seed));
        Self { order, sources, hasher, arrivals: 0, preferred, capacity, reserved: 0 }
    }

    fn source(&self, arrival: &Arrival<'_>) -> NameHash {
        self.hasher.hash(source_name(arrival).as_bytes())
    }

    fn prefers(&self, arrival: &Arrival<'_>) -> bool {
        self.preferred.iter().flatten().any(|prefix| arrival.key.name.starts_with(prefix.as_name()))
    }

    fn set_latest(&mut self, nodes: &mut Nodes, id: NodeId, is_latest: bool) {
        if let Some(id) = id.get() {
            self.order.set_key(nodes, id, Rank { is_latest, ..self.order.key(nodes, id) });
        }
    }
}

impl Replacement for Mdmr {
    fn prefer(&mut self, prefixes: &[NameBuf]) {
        if let Some(preferred) = &mut self.preferred {
            *preferred = prefixes.to_vec();
        }
    }

    fn admits(&mut self, _: &Nodes, arrival: &Arrival<'_>) -> bool {
        if let Some(preferred) = self.preferred.as_mut().filter(|list| list.is_empty()) {
            preferred.push(source_name(arrival).to_buf());
        }
        self.reserved + self.capacity.cost(arrival.len) <= self.capacity.amount()
            || self.prefers(arrival)
    }

    fn insert(&mut self, nodes: &mut Nodes, id: NodeId, arrival: &Arrival<'_>) {
        let (source, is_preferred) = (self.source(arrival).0, self.prefers(arrival));
        self.arrivals += 1;
        self.reserved += u64::from(is_preferred) * self.capacity.cost(arrival.len);
        self.sources.entry(source).or_default().push(nodes, id);
        self.set_latest(nodes, nodes[id].older, false);
        let rank = Rank { is_preferred, is_latest: true, arrival: self.arrivals, source };
        self.order.push(nodes, id, rank);
    }

    fn refresh(&mut self, nodes: &mut Nodes, id: NodeId, arrival: &Arrival<'_>) {
        self.remove(nodes, id);
        self.insert(nodes, id, arrival);
    }

    fn remove(&mut self, nodes: &mut Nodes, id: NodeId) {
        let rank = self.order.remove(nodes, id);
        self.reserved -= u64::from(rank.is_preferred) * self.capacity.cost(nodes[id].len.into());
        if rank.is_latest {
            self.set_latest(nodes, nodes[id].older, true);
        }
        let readings =
            self.sources.get_mut(&rank.source).expect("a packet is in its source's list");
        readings.remove(nodes, id);
        if readings.oldest().is_none() {
            self.sources.remove(&rank.source);
            if self.sources.capacity() > 4 * self.sources.len() + SMALL {
                self.sources.shrink_to_fit();
            }
        }
    }

    fn evict(&mut self, nodes: &mut Nodes, arrival: Option<&Arrival<'_>>) -> NodeId {
        let (least, otherwise) = self.order.least().expect("the store has a packet");
        let own = arrival.and_then(|arrival| self.sources.get(&self.source(arrival).0)?.oldest());
        let id = own
            .filter(|&id| self.order.key(nodes, id).is_preferred == least.is_preferred)
            .unwrap_or(otherwise);
        self.remove(nodes, id);
        id
    }

    fn renumber(&mut self, nodes: &mut Nodes, _: NodeId, to: NodeId) {
        self.order.renumber(nodes, to);
        if let Some(readings) = self.sources.get_mut(&self.order.key(nodes, to).source) {
            readings.renumber(nodes, to);
        }
    }

    fn resize(&mut self, nodes: &Nodes, capacity: Capacity) {
        if std::mem::replace(&mut self.capacity, capacity).has_unit_of(capacity) {
            return;
        }
        let preferred = self.order.iter().filter(|(rank, _)| rank.is_preferred);
        self.reserved = preferred.map(|(_, id)| capacity.cost(nodes[id].len.into())).sum();
    }

    fn bytes(&self) -> usize {
        self.order.bytes() + self.sources.capacity() * (size_of::<(u64, List)>() + 1)
    }
}
