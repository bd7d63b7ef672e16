//! S3-FIFO (Yang, Zhang, Qiu, Yue and Vinayak, 2023). New packets enter a small queue, and only
//! those that are used twice there move to the main one, so a scan of one-time names displaces
//! little. The names of the others stay as ghosts; a ghost that returns enters the main queue.

use super::list::Queue;
use super::{Arrival, Capacity, Instant, NodeId, Nodes, Policy, Replacement};
use crate::BoundedMap;

pub(super) const POLICY: Policy = Policy {
    name: "s3fifo",
    summary: "Evicts new packets early unless they are used again; resists scans",
    build: |capacity, _| Box::new(S3Fifo::new(capacity)),
};

/// A node's word is its queue, and its marks count its hits there.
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
    /// Whether the packet on its way in was a ghost.
    returning: bool,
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
            returning: false,
            has_evicted: false,
        }
    }

    fn small_size(&self) -> u64 {
        (self.capacity.amount() / 10).max(1)
    }

    fn push(&mut self, nodes: &mut Nodes, id: NodeId, queue: usize, hits: u16) {
        (nodes[id].word, nodes[id].marks) = (queue as u32, hits);
        self.used[queue] += self.capacity.cost(nodes[id].len.into());
        self.packets += 1;
        self.queues[queue].push(nodes, id);
    }
}

impl Replacement for S3Fifo {
    fn admits(&mut self, _: &Nodes, arrival: &Arrival<'_>) -> bool {
        self.returning = self.ghosts.remove(arrival.key.hash.0).is_some();
        true
    }

    fn insert(&mut self, nodes: &mut Nodes, id: NodeId, _: &Arrival<'_>) {
        // While the store first fills, what the small queue cannot hold has the main one to itself.
        let filling = !self.has_evicted && self.used[SMALL] >= self.small_size();
        self.push(nodes, id, if self.returning || filling { MAIN } else { SMALL }, 0);
    }

    fn touch(&mut self, nodes: &mut Nodes, id: NodeId, _: Instant) {
        nodes[id].marks = (nodes[id].marks + 1).min(MAX_HITS);
    }

    fn remove(&mut self, nodes: &mut Nodes, id: NodeId) {
        let queue = nodes[id].word as usize;
        self.used[queue] -= self.capacity.cost(nodes[id].len.into());
        self.packets -= 1;
        self.queues[queue].list.remove(nodes, id);
    }

    fn evict(&mut self, nodes: &mut Nodes, _: Option<&Arrival<'_>>) -> NodeId {
        self.has_evicted = true;
        self.ghosts.set_limit(self.packets * 9 / 10);
        let main_size = self.capacity.amount().saturating_sub(self.small_size());
        let mut queue = if self.used[MAIN] > main_size { MAIN } else { SMALL };
        loop {
            let Some(id) = self.queues[queue].list.oldest() else {
                queue = MAIN;
                continue;
            };
            self.remove(nodes, id);
            match (queue, nodes[id].marks) {
                (SMALL, HITS_TO_PROMOTE..) => self.push(nodes, id, MAIN, 0),
                (SMALL, _) => {
                    self.ghosts.insert(nodes[id].hash.0, ());
                    return id;
                }
                (_, 0) => return id,
                (_, hits) => self.push(nodes, id, MAIN, hits - 1),
            }
            nodes.prefetch(nodes[id].ahead);
        }
    }

    fn renumber(&mut self, nodes: &mut Nodes, _: NodeId, to: NodeId) {
        self.queues[nodes[to].word as usize].list.renumber(nodes, to);
    }

    fn resize(&mut self, nodes: &Nodes, capacity: Capacity) {
        if std::mem::replace(&mut self.capacity, capacity).has_unit_of(capacity) {
            return;
        }
        self.used = [0; 2];
        for (_, node) in nodes.iter().filter(|(_, node)| node.is_cached()) {
            self.used[node.word as usize] += capacity.cost(node.len.into());
        }
    }

    fn bytes(&self) -> usize {
        self.ghosts.bytes()
    }
}
