//! One shard of the PIT and the content store: the names that both share.

use poolcache_wire::Name;

use crate::index::Index;
use crate::memory::{Lines, pack, same_bytes};
use crate::name_entry::Nodes;
use crate::overhead::Overhead;
use crate::pit::Pit;
use crate::store::Store;
use crate::{Capacity, Key, NameHash, NodeId, PitLimits, Policy};

/// Nodes are packed when this many are unused.
const SLACK_NODES: usize = 1 << 14;

/// The PIT and the content store of one worker.
pub struct Tables {
    pub(crate) index: Index,
    pub(crate) nodes: Nodes,
    pub(crate) store: Store,
    pub(crate) pit: Pit,
    pub(crate) overhead: Overhead,
}

impl Tables {
    /// Empty tables. They take memory only as they fill. `seed` is for policies that draw lots.
    pub fn new(capacity: Capacity, policy: Policy, pit: PitLimits, seed: u64) -> Self {
        Self {
            index: Index::with_room(0),
            nodes: Nodes::new(),
            store: Store::new(capacity, policy, seed),
            pit: Pit::new(pit),
            overhead: Overhead::new(capacity),
        }
    }

    /// The first of three steps that bring a name's memory near before [`find`](Self::find) needs it.
    /// Each step should run over a whole burst before the next.
    #[inline(always)]
    pub fn prefetch_index(&self, hash: NameHash) {
        self.index.prefetch(hash);
    }

    /// The second step. Returns the node that probably has the name.
    #[inline(always)]
    pub fn prefetch_node(&self, hash: NameHash) -> Option<NodeId> {
        self.index.guess(hash).inspect(|&node| self.nodes.prefetch(node))
    }

    /// The third step, which mends a wrong guess. If the name is probably cached, it asks for the
    /// packet's first line and returns them all, to be prefetched shortly before they are read.
    /// Asking for all at once is slower where the page's address must first be translated.
    #[inline(always)]
    pub fn prefetch_packet(&self, guess: &mut Option<NodeId>, hash: NameHash) -> Option<Lines> {
        let mut node = &self.nodes[(*guess)?];
        if node.hash != hash {
            *guess = self.find_hash(hash);
            node = &self.nodes[guess.unwrap_or_default()];
        }
        if !node.is_cached() {
            return None;
        }
        let lines = self.store.arena.lines(node.slot());
        lines.prefetch_first();
        if self.store.relinks {
            self.nodes.prefetch(node.newer);
            self.nodes.prefetch(node.older);
        }
        Some(lines)
    }

    #[cold]
    fn find_hash(&self, hash: NameHash) -> Option<NodeId> {
        self.index.find(hash, |id| self.nodes[id].hash == hash)
    }

    /// The node of a name that is cached or pending.
    #[inline(always)]
    pub fn find(&self, key: Key<'_>) -> Option<NodeId> {
        if self.index.surely_lacks(key.hash) { None } else { self.search(key.name, key.hash) }
    }

    #[inline(never)]
    fn search(&self, name: Name<'_>, hash: NameHash) -> Option<NodeId> {
        self.index.find(hash, |id| self.has_name(id, Key { name, hash }))
    }

    /// Like [`find`](Self::find), and quicker if `guess` is right. The guess is what
    /// [`prefetch_node`](Self::prefetch_node) gave since the last [`tidy`](Self::tidy).
    #[inline(always)]
    pub fn confirm(&self, key: Key<'_>, guess: Option<NodeId>) -> Option<NodeId> {
        match guess {
            Some(id) if self.has_name(id, key) => guess,
            _ => self.find(key),
        }
    }

    #[inline(always)]
    fn has_name(&self, id: NodeId, key: Key<'_>) -> bool {
        let node = &self.nodes[id];
        node.hash == key.hash && node.is_used() && same_bytes(self.name(id), key.name.as_bytes())
    }

    /// The node of a name under `prefix` that has this hash.
    pub fn find_under(&self, prefix: Name<'_>, hash: NameHash) -> Option<NodeId> {
        let is_under = |id| self.name(id).starts_with(prefix.as_bytes());
        self.index.find(hash, |id| self.nodes[id].hash == hash && is_under(id))
    }

    /// The hash of a node's name.
    #[inline]
    pub fn hash(&self, node: NodeId) -> NameHash {
        self.nodes[node].hash
    }

    /// Whether a node has exactly this name.
    #[inline]
    pub fn is_named(&self, node: NodeId, name: Name<'_>) -> bool {
        same_bytes(self.name(node), name.as_bytes())
    }

    /// A node keeps no name of its own: it is in the cached packet or in a pending Interest.
    #[inline(always)]
    pub(crate) fn name(&self, id: NodeId) -> &[u8] {
        let node = &self.nodes[id];
        if node.is_cached() {
            self.store.arena.part(node.slot(), node.name_at.into(), node.name_len.into())
        } else {
            self.pit.name(node.entries)
        }
    }

    /// Adds a node, which the caller must give a packet or an entry at once.
    #[inline(always)]
    pub(crate) fn add_node(&mut self, hash: NameHash) -> NodeId {
        if self.nodes.len() >= self.index.room() {
            self.reindex();
        }
        let id = self.nodes.insert(hash);
        self.index.insert(hash, id);
        id
    }

    /// Removes a node if it has neither a packet nor an entry.
    #[inline(always)]
    pub(crate) fn release(&mut self, id: NodeId) {
        let node = &self.nodes[id];
        if !node.is_used() {
            self.index.remove(node.hash, id);
            self.nodes.holes.push(id.0);
        }
    }

    #[cold]
    fn reindex(&mut self) {
        // The old index goes first, so that the two never take memory together.
        self.index = Index::with_room(0);
        self.index = Index::with_room(self.nodes.len() + self.nodes.len() / 2 + 1);
        let mut ahead = self.nodes.iter().skip(16);
        for (id, node) in self.nodes.iter() {
            ahead.next().inspect(|(_, node)| self.index.prefetch(node.hash));
            self.index.insert(node.hash, id);
        }
    }

    /// Gives unused memory back to the system. Call it between bursts: it may renumber nodes.
    #[inline]
    pub fn tidy(&mut self) {
        self.audit_if_due();
        if self.store.arena.is_loose()
            || self.pit.arena.is_loose()
            || self.nodes.holes.len() > SLACK_NODES
        {
            self.pack();
        }
    }

    #[cold]
    fn pack(&mut self) {
        self.store.arena.pack(|owner, place| self.nodes[NodeId(owner)].place = place);
        self.pit.pack();
        if self.nodes.holes.len() > SLACK_NODES {
            let mut holes = std::mem::take(&mut self.nodes.holes);
            let len = pack(self.nodes.all.len(), &mut holes, |from, to| {
                self.renumber(NodeId(from), NodeId(to));
            });
            self.nodes.all.truncate(len);
            self.nodes.holes = holes;
            if self.nodes.len() < self.index.room() / 8 {
                self.reindex();
            }
        }
    }

    fn renumber(&mut self, from: NodeId, to: NodeId) {
        let node = self.nodes[from];
        self.nodes[to] = node;
        self.index.remove(node.hash, from);
        self.index.insert(node.hash, to);
        self.pit.renumber(node.entries, to);
        if node.is_cached() {
            self.store.arena.set_owner(node.slot(), to.0);
            self.store.policy.renumber(&mut self.nodes, from, to);
        }
    }

    /// The number of names that are cached or pending.
    pub fn names(&self) -> usize {
        self.nodes.len()
    }

    /// The memory that the tables take.
    pub fn bytes(&self) -> usize {
        let nodes = self.nodes.all.bytes() + self.nodes.holes.capacity() * 4;
        let store = self.store.arena.bytes() + self.store.policy.bytes();
        self.index.bytes() + nodes + store + self.pit.bytes()
    }
}
