//! Max diversity, most recent (Hahm and others, 2017), plain and with preferred prefixes.
//!
//! A name without its last component is a source, such as one sensor. A new reading replaces the
//! oldest of its own source, or else the oldest that has a newer one beside it, or else the oldest.

use std::collections::HashMap;

use poolcache_wire::{Name, NameBuf};

use super::heap::Heap;
use super::list::List;
use super::{IntrusivePolicy, NewPacket, Policy};
use crate::memory::SMALL;
use crate::name_entry::NameEntries;
use crate::{Capacity, NameHash, NameHasher, NameId};

pub(super) const POLICY: Policy = Policy::built_in(
    "mdmr",
    "Evicts older packets of the same source first, to keep the latest of many sources",
    |capacity, seed| Box::new(Mdmr::new(capacity, seed, None)),
);

pub(super) const PRIORITISED: Policy = Policy::built_in(
    "p-mdmr",
    "Like mdmr, but packets under the preferred prefixes give way only to each other",
    |capacity, seed| Box::new(Mdmr::new(capacity, seed, Some(Vec::new()))),
);

/// The eviction order: the least rank is evicted first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    is_preferred: bool,
    is_latest: bool,
    inserted: u64,
    source: u64,
}

struct Mdmr {
    order: Heap<Rank>,
    sources: HashMap<u64, List, ahash::RandomState>,
    hasher: NameHasher,
    insertions: u64,
    /// `None` for the plain policy. If none are given, the first source becomes the preferred one.
    preferred: Option<Vec<NameBuf>>,
    capacity: Capacity,
    /// How much of the capacity preferred packets take.
    reserved: u64,
}

fn source_name<'a>(incoming: &NewPacket<'a>) -> Name<'a> {
    incoming.key.name.split_last().map_or(Name::ROOT, |(source, _)| source)
}

impl Mdmr {
    fn new(capacity: Capacity, seed: u64, preferred: Option<Vec<NameBuf>>) -> Self {
        let (order, sources, hasher) = (Heap::new(), HashMap::default(), NameHasher::seeded(seed));
        Self { order, sources, hasher, insertions: 0, preferred, capacity, reserved: 0 }
    }

    fn source(&self, incoming: &NewPacket<'_>) -> NameHash {
        self.hasher.hash(source_name(incoming).as_bytes())
    }

    fn prefers(&self, incoming: &NewPacket<'_>) -> bool {
        self.preferred
            .iter()
            .flatten()
            .any(|prefix| incoming.key.name.starts_with(prefix.as_name()))
    }

    fn set_latest(&mut self, names: &mut NameEntries, id: NameId, is_latest: bool) {
        if let Some(id) = id.get() {
            self.order.set_key(names, id, Rank { is_latest, ..self.order.key(names, id) });
        }
    }
}

impl IntrusivePolicy for Mdmr {
    fn prefer(&mut self, prefixes: &[NameBuf]) {
        if let Some(preferred) = &mut self.preferred {
            *preferred = prefixes.to_vec();
        }
    }

    fn admits(&mut self, _: &NameEntries, incoming: &NewPacket<'_>) -> bool {
        if let Some(preferred) = self.preferred.as_mut().filter(|list| list.is_empty()) {
            preferred.push(source_name(incoming).to_buf());
        }
        self.reserved + self.capacity.cost(incoming.len) <= self.capacity.amount()
            || self.prefers(incoming)
    }

    fn insert(&mut self, names: &mut NameEntries, id: NameId, incoming: &NewPacket<'_>) {
        let (source, is_preferred) = (self.source(incoming).0, self.prefers(incoming));
        self.insertions += 1;
        self.reserved += u64::from(is_preferred) * self.capacity.cost(incoming.len);
        self.sources.entry(source).or_default().push(names, id);
        self.set_latest(names, names[id].older, false);
        let rank = Rank { is_preferred, is_latest: true, inserted: self.insertions, source };
        self.order.push(names, id, rank);
    }

    fn refresh(&mut self, names: &mut NameEntries, id: NameId, incoming: &NewPacket<'_>) {
        self.remove(names, id);
        self.insert(names, id, incoming);
    }

    fn remove(&mut self, names: &mut NameEntries, id: NameId) {
        let rank = self.order.remove(names, id);
        self.reserved -= u64::from(rank.is_preferred) * self.capacity.cost(names[id].len.into());
        if rank.is_latest {
            self.set_latest(names, names[id].older, true);
        }
        let packets = self.sources.get_mut(&rank.source).expect("a packet is in its source's list");
        packets.remove(names, id);
        if packets.oldest().is_none() {
            self.sources.remove(&rank.source);
            if self.sources.capacity() > 4 * self.sources.len() + SMALL {
                self.sources.shrink_to_fit();
            }
        }
    }

    fn evict(&mut self, names: &mut NameEntries, incoming: Option<&NewPacket<'_>>) -> NameId {
        let (least, least_id) = self.order.least().expect("the store has a packet");
        let own =
            incoming.and_then(|incoming| self.sources.get(&self.source(incoming).0)?.oldest());
        let id = own
            .filter(|&id| self.order.key(names, id).is_preferred == least.is_preferred)
            .unwrap_or(least_id);
        self.remove(names, id);
        id
    }

    fn renumber(&mut self, names: &mut NameEntries, _: NameId, to: NameId) {
        self.order.renumber(names, to);
        if let Some(packets) = self.sources.get_mut(&self.order.key(names, to).source) {
            packets.renumber(names, to);
        }
    }

    fn resize(&mut self, names: &NameEntries, capacity: Capacity) {
        if std::mem::replace(&mut self.capacity, capacity).has_unit_of(capacity) {
            return;
        }
        let preferred = self.order.iter().filter(|(rank, _)| rank.is_preferred);
        self.reserved = preferred.map(|(_, id)| capacity.cost(names[id].len.into())).sum();
    }

    fn bytes(&self) -> usize {
        self.order.bytes() + self.sources.capacity() * (size_of::<(u64, List)>() + 1)
    }
}
