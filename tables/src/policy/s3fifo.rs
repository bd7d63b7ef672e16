//! S3-FIFO (Yang, Zhang, Qiu, Yue and Vinayak, 2023). New packets enter a small queue, and only
//! those that are used twice there move to the main one, so a scan of one-time names displaces
//! little. The names of the others stay as ghosts; a ghost that returns enters the main queue.

use super::list::Queue;
use super::{IntrusivePolicy, NewPacket, Policy};
use crate::name_entry::NameEntries;
use crate::{BoundedMap, Capacity, Instant, NameId};

pub(super) const POLICY: Policy = Policy::built_in(
    "s3fifo",
    "Evicts new packets early unless they are used again; resists scans",
    |capacity, _| Box::new(S3Fifo::new(capacity)),
);

/// An entry's `policy_index` is its queue, and `policy_hits` counts its hits there.
const SMALL: usize = 0;
const MAIN: usize = 1;
const HITS_TO_PROMOTE: u16 = 2;
const MAX_HITS: u16 = 3;

struct S3Fifo {
    capacity: Capacity,
    queues: [Queue; 2],
    /// In the unit of the capacity.
    used: [u64; 2],
    packets: usize,
    ghosts: BoundedMap<()>,
    /// Whether the packet being stored was in the ghost queue.
    is_ghost_hit: bool,
    has_evicted: bool,
}

impl S3Fifo {
    fn new(capacity: Capacity) -> Self {
        Self {
            capacity,
            queues: Default::default(),
            used: [0; 2],
            packets: 0,
            ghosts: BoundedMap::new(1),
            is_ghost_hit: false,
            has_evicted: false,
        }
    }

    fn small_size(&self) -> u64 {
        (self.capacity.amount() / 10).max(1)
    }

    fn push(&mut self, names: &mut NameEntries, id: NameId, queue: usize, hits: u16) {
        (names[id].policy_index, names[id].policy_hits) = (queue as u32, hits);
        self.used[queue] += self.capacity.cost(names[id].len.into());
        self.packets += 1;
        self.queues[queue].push(names, id);
    }
}

impl IntrusivePolicy for S3Fifo {
    fn admits(&mut self, _: &NameEntries, incoming: &NewPacket<'_>) -> bool {
        self.is_ghost_hit = self.ghosts.remove(incoming.key.hash.0).is_some();
        true
    }

    fn insert(&mut self, names: &mut NameEntries, id: NameId, _: &NewPacket<'_>) {
        // Until the first eviction, packets that do not fit in the small queue go to the main one.
        let filling = !self.has_evicted && self.used[SMALL] >= self.small_size();
        self.push(names, id, if self.is_ghost_hit || filling { MAIN } else { SMALL }, 0);
    }

    fn touch(&mut self, names: &mut NameEntries, id: NameId, _: Instant) {
        names[id].policy_hits = (names[id].policy_hits + 1).min(MAX_HITS);
    }

    fn remove(&mut self, names: &mut NameEntries, id: NameId) {
        let queue = names[id].policy_index as usize;
        self.used[queue] -= self.capacity.cost(names[id].len.into());
        self.packets -= 1;
        self.queues[queue].list.remove(names, id);
    }

    fn evict(&mut self, names: &mut NameEntries, _: Option<&NewPacket<'_>>) -> NameId {
        self.has_evicted = true;
        self.ghosts.set_limit(self.packets * 9 / 10);
        let main_size = self.capacity.amount().saturating_sub(self.small_size());
        let mut queue = if self.used[MAIN] > main_size { MAIN } else { SMALL };
        loop {
            let Some(id) = self.queues[queue].list.oldest() else {
                queue = MAIN;
                continue;
            };
            self.remove(names, id);
            match (queue, names[id].policy_hits) {
                (SMALL, HITS_TO_PROMOTE..) => self.push(names, id, MAIN, 0),
                (SMALL, _) => {
                    self.ghosts.insert(names[id].hash.0, ());
                    return id;
                }
                (_, 0) => return id,
                (_, hits) => self.push(names, id, MAIN, hits - 1),
            }
            names.prefetch(names[id].prefetch_hint);
        }
    }

    fn renumber(&mut self, names: &mut NameEntries, _: NameId, to: NameId) {
        self.queues[names[to].policy_index as usize].list.renumber(names, to);
    }

    fn resize(&mut self, names: &NameEntries, capacity: Capacity) {
        if std::mem::replace(&mut self.capacity, capacity).has_unit_of(capacity) {
            return;
        }
        self.used = [0; 2];
        for (_, entry) in names.iter().filter(|(_, entry)| entry.is_cached()) {
            self.used[entry.policy_index as usize] += capacity.cost(entry.len.into());
        }
    }

    fn bytes(&self) -> usize {
        self.ghosts.bytes()
    }
}
