//! Changing the FIB, one prefix at a time.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Release;

use crossbeam_epoch::{Atomic, Guard};
use poolcache_wire::{Name, NameBuf};

use super::trie::{Hops, Label, Node, Trie};
use super::{Fib, FibEntry, NextHop, Strategy};

/// The one handle that changes a FIB. Readers see each change at once, and whole.
pub struct FibWriter {
    trie: Arc<Trie>,
    /// Nodes below the root.
    nodes: usize,
    /// Places of the edges that hold a node or once did.
    used_places: usize,
    /// The numbers of removed nodes. Numbers up to `nodes` plus these have been given out.
    spare_ids: Vec<u32>,
    prefixes: usize,
}

impl Default for FibWriter {
    fn default() -> Self {
        Self::new()
    }
}

/// The nodes from the root towards a name, each with its place.
type Path<'g> = Vec<(&'g Node, &'g Atomic<Node>)>;

fn labels(name: Name<'_>) -> impl Iterator<Item = Label<'_>> {
    std::iter::successors(name.split_first(), |(_, rest)| rest.split_first())
        .map(|(label, _)| Label::new(label.as_bytes()))
}

fn path<'g>(trie: &'g Trie, name: Name<'_>, guard: &'g Guard) -> Path<'g> {
    let mut path = vec![trie.root(guard)];
    for label in labels(name) {
        let parent = path[path.len() - 1].0.id;
        match trie.edges(guard).find(trie.hash(parent, &label), parent, &label, guard) {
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
        Self { trie, nodes: 0, used_places: 0, spare_ids: Vec::new(), prefixes: 0 }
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
            had_hops = std::mem::replace(&mut node.hops, Hops::sorted(hops)).get().is_some();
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
        let nodes: HashMap<u32, &Node> = nodes.map(|node| (node.id, node)).collect();
        let entry = |node: &&Node| {
            let up = |node: &&Node| (node.id != 0).then(|| nodes[&node.parent]);
            let lineage: Vec<&Node> = std::iter::successors(Some(*node), up).collect();
            let mut prefix = NameBuf::new();
            for ancestor in lineage.iter().rev() {
                prefix.append(Name::parse(&ancestor.label).expect("a label is a component"));
            }
            FibEntry { prefix, hops: node.hops.to_vec(), strategy: node.strategy }
        };

        let mut entries: Vec<FibEntry> =
            nodes.values().filter(|node| node.is_set()).map(entry).collect();
        entries.sort_unstable_by(|a, b| a.prefix.cmp(&b.prefix));
        entries
    }

    /// Publishes an edited copy of the prefix's node. The nodes that are added above it before, or
    /// removed after, hold nothing, so that readers see one change.
    fn change(&mut self, prefix: Name<'_>, edit: impl FnOnce(&mut Node)) {
        let (trie, guard) = (Arc::clone(&self.trie), &crossbeam_epoch::pin());
        let depth = prefix.len();
        if self.used_places + depth > trie.edges(guard).room() {
            trie.rebuild(self.nodes + self.nodes / 2 + depth, guard);
            self.used_places = self.nodes;
        }
        let mut path = path(&trie, prefix, guard);
        for label in labels(prefix).skip(path.len() - 1) {
            let parent = path[path.len() - 1].0;
            self.nodes += 1;
            self.used_places += 1;
            let id = self.spare_ids.pop().unwrap_or(self.nodes as u32);
            trie.insert(Node::new(parent.id, id, label), guard);
            parent.children.fetch_add(1, Release);
            path.extend(trie.edges(guard).find(
                trie.hash(parent.id, &label),
                parent.id,
                &label,
                guard,
            ));
        }
        let mut node = path[depth].0.duplicate();
        edit(&mut node);
        let is_needed = |node: &Node| node.id == 0 || node.has_children() || node.is_set();
        if is_needed(&node) {
            trie.replace(path[depth].1, Some(node), guard);
        } else {
            while let [.., (parent, _), (child, place)] = path[..] {
                trie.replace(place, None, guard);
                self.nodes -= 1;
                self.spare_ids.push(child.id);
                parent.children.fetch_sub(1, Release);
                path.pop();
                if is_needed(parent) {
                    break;
                }
            }
        }
        trie.count_change();
    }
}
