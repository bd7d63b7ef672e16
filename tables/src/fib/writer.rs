//! Changing the FIB, one prefix at a time.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Release;

use crossbeam_epoch::{Atomic, Guard};
use poolcache_wire::{Name, NameBuf};

use super::trie::{ComponentKey, NextHops, Trie, TrieNode};
use super::{Fib, FibEntry, NextHop, Strategy};

/// The one handle that changes a FIB. Readers see each change at once, and whole.
pub struct FibWriter {
    trie: Arc<Trie>,
    /// Nodes below the root.
    nodes: usize,
    /// Slots of the edge table that hold a node or a tombstone.
    used_slots: usize,
    /// The ids of removed nodes, for reuse. The highest id so far is `nodes` plus the count of
    /// these.
    free_ids: Vec<u32>,
    prefixes: usize,
}

impl Default for FibWriter {
    fn default() -> Self {
        Self::new()
    }
}

/// The nodes from the root towards a name, each with its slot.
type Path<'g> = Vec<(&'g TrieNode, &'g Atomic<TrieNode>)>;

fn components(name: Name<'_>) -> impl Iterator<Item = ComponentKey<'_>> {
    std::iter::successors(name.split_first(), |(_, rest)| rest.split_first())
        .map(|(component, _)| ComponentKey::new(component.as_bytes()))
}

fn path<'g>(trie: &'g Trie, name: Name<'_>, guard: &'g Guard) -> Path<'g> {
    let mut path = vec![trie.root(guard)];
    for component in components(name) {
        let parent = path[path.len() - 1].0.id;
        match trie.edges(guard).find(trie.hash(parent, &component), parent, &component, guard) {
            Some(child) => path.push(child),
            None => break,
        }
    }
    path
}

impl FibWriter {
    /// A FIB with no route.
    pub fn new() -> Self {
        let trie = Arc::new(Trie::new());
        Self { trie, nodes: 0, used_slots: 0, free_ids: Vec::new(), prefixes: 0 }
    }

    /// A handle for readers.
    pub fn fib(&self) -> Fib {
        Fib(Arc::clone(&self.trie))
    }

    /// The number of prefixes that have a next hop.
    pub fn len(&self) -> usize {
        self.prefixes
    }

    /// Whether no prefix has a next hop.
    pub fn is_empty(&self) -> bool {
        self.prefixes == 0
    }

    /// Replaces the next hops of a prefix; none removes its route. Equal costs keep their order.
    pub fn set_route(&mut self, prefix: Name<'_>, hops: &[NextHop]) {
        let mut had_hops = false;
        self.change(prefix, |node| {
            had_hops = std::mem::replace(&mut node.hops, NextHops::sorted(hops)).get().is_some();
        });
        self.prefixes = self.prefixes + usize::from(!hops.is_empty()) - usize::from(had_hops);
    }

    /// Sets or unsets the strategy of a prefix.
    pub fn set_strategy(&mut self, prefix: Name<'_>, strategy: Option<Strategy>) {
        self.change(prefix, |node| node.strategy = strategy);
    }

    /// The next hops of exactly this prefix.
    pub fn hops(&self, prefix: Name<'_>) -> Vec<NextHop> {
        let guard = crossbeam_epoch::pin();
        let path = path(&self.trie, prefix, &guard);
        path.get(prefix.len()).map(|(node, _)| node.hops.to_vec()).unwrap_or_default()
    }

    /// Every prefix that has a next hop or a strategy, in the canonical order.
    pub fn entries(&self) -> Vec<FibEntry> {
        let guard = crossbeam_epoch::pin();
        let nodes = self.trie.edges(&guard).nodes(&guard).chain([self.trie.root(&guard).0]);
        let nodes: HashMap<u32, &TrieNode> = nodes.map(|node| (node.id, node)).collect();
        let entry = |node: &&TrieNode| {
            let up = |node: &&TrieNode| (node.id != 0).then(|| nodes[&node.parent]);
            let ancestors: Vec<&TrieNode> = std::iter::successors(Some(*node), up).collect();
            let mut prefix = NameBuf::new();
            for ancestor in ancestors.iter().rev() {
                prefix.append(
                    Name::parse(&ancestor.component).expect("a trie node holds one component"),
                );
            }
            FibEntry { prefix, hops: node.hops.to_vec(), strategy: node.strategy }
        };

        let mut entries: Vec<FibEntry> =
            nodes.values().filter(|node| node.is_set()).map(entry).collect();
        entries.sort_unstable_by(|a, b| a.prefix.cmp(&b.prefix));
        entries
    }

    /// Publishes an edited copy of the prefix's node. Missing ancestors are added first, and
    /// unneeded ones removed afterwards. Those have no next hop or strategy, so readers see one
    /// change.
    fn change(&mut self, prefix: Name<'_>, edit: impl FnOnce(&mut TrieNode)) {
        let (trie, guard) = (Arc::clone(&self.trie), &crossbeam_epoch::pin());
        let depth = prefix.len();
        if self.used_slots + depth > trie.edges(guard).capacity() {
            trie.rebuild(self.nodes + self.nodes / 2 + depth, guard);
            self.used_slots = self.nodes;
        }
        let mut path = path(&trie, prefix, guard);
        for component in components(prefix).skip(path.len() - 1) {
            let parent = path[path.len() - 1].0;
            self.nodes += 1;
            self.used_slots += 1;
            let id = self.free_ids.pop().unwrap_or(self.nodes as u32);
            trie.insert(TrieNode::new(parent.id, id, component), guard);
            parent.children.fetch_add(1, Release);
            path.extend(trie.edges(guard).find(
                trie.hash(parent.id, &component),
                parent.id,
                &component,
                guard,
            ));
        }
        let mut node = path[depth].0.duplicate();
        edit(&mut node);
        let is_needed = |node: &TrieNode| node.id == 0 || node.has_children() || node.is_set();
        if is_needed(&node) {
            trie.replace(path[depth].1, Some(node), guard);
        } else {
            while let [.., (parent, _), (child, slot)] = path[..] {
                trie.replace(slot, None, guard);
                self.nodes -= 1;
                self.free_ids.push(child.id);
                parent.children.fetch_sub(1, Release);
                path.pop();
                if is_needed(parent) {
                    break;
                }
            }
        }
        trie.bump_version();
    }
}
