//! Betweenness centrality, by Brandes' algorithm.

use crate::{NodeId, Topology};

impl Topology {
    /// For each node, the share of all shortest paths between other nodes that cross it, from 0
    /// to 1. Paths are measured in hops, over the whole graph with its hosts.
    pub fn betweenness(&self) -> Vec<f64> {
        let count = self.nodes().len();
        let core = Core::of(self);
        let mut pairs = vec![0.0; count];
        let mut search = Search::new(count);
        for source in core.nodes.iter().map(|node| node.index()) {
            search.run(&core, source, &mut pairs);
        }
        let all = (count.saturating_sub(1) * count.saturating_sub(2)).max(1) as f64;
        // Nodes in symmetric places must tie, whatever order their sums were taken in.
        let rounded = |share: f64| (share * 1e12).round() / 1e12;
        pairs.iter().zip(&core.tree_pairs).map(|(a, b)| rounded((a + b) / all)).collect()
    }
}

/// The graph without the trees that hang from it. Paths in and out of those are unique, so they
/// are counted directly, which saves most of the work on maps with many hosts and stubs.
struct Core {
    nodes: Vec<NodeId>,
    neighbours: Vec<Vec<u32>>,
    /// How many nodes each one stands for: itself and its hanging trees.
    size: Vec<f64>,
    /// Ordered pairs that cross a node and have an end in one of its hanging trees.
    tree_pairs: Vec<f64>,
}

impl Core {
    fn of(map: &Topology) -> Self {
        let count = map.nodes().len();
        let mut degree: Vec<usize> = map.ids().map(|id| map.neighbours(id).len()).collect();
        let mut removed = vec![false; count];
        let (mut size, mut tree_pairs) = (vec![1.0; count], vec![0.0; count]);
        let reach = part_sizes(map);
        let mut leaves: Vec<NodeId> = map.ids().filter(|id| degree[id.index()] == 1).collect();
        while let Some(leaf) = leaves.pop() {
            let mut remaining = map.neighbours(leaf).iter().filter(|(id, _)| !removed[id.index()]);
            let Some(&(parent, _)) = remaining.next() else { continue };
            let (child, up) = (leaf.index(), parent.index());
            removed[child] = true;
            tree_pairs[up] += 2.0 * size[child] * (reach[up] - size[child] - size[up]);
            size[up] += size[child];
            degree[up] -= 1;
            if degree[up] == 1 {
                leaves.push(parent);
            }
        }
        let kept = |id: &NodeId| !removed[id.index()];
        let around = |id| map.neighbours(id).iter().map(|n| n.0).filter(kept).map(|id| id.0);
        let neighbours = map.ids().map(|id| around(id).collect()).collect();
        Self { nodes: map.ids().filter(kept).collect(), neighbours, size, tree_pairs }
    }
}

/// For each node, how many nodes its connected part has.
fn part_sizes(map: &Topology) -> Vec<f64> {
    let mut sizes = vec![0.0; map.nodes().len()];
    for first in map.ids() {
        if sizes[first.index()] == 0.0 {
            let part = map.breadth_first(first);
            part.iter().for_each(|(node, _)| sizes[node.index()] = part.len() as f64);
        }
    }
    sizes
}

struct Search {
    order: Vec<usize>,
    hops: Vec<u32>,
    ways: Vec<f64>,
    dependency: Vec<f64>,
}

impl Search {
    const UNSEEN: u32 = u32::MAX;

    fn new(count: usize) -> Self {
        let zeros = vec![0.0; count];
        let hops = vec![Self::UNSEEN; count];
        Self { order: Vec::new(), hops, ways: zeros.clone(), dependency: zeros }
    }

    fn run(&mut self, core: &Core, source: usize, pairs: &mut [f64]) {
        let Self { order, hops, ways, dependency } = self;
        for node in order.drain(..) {
            (hops[node], ways[node], dependency[node]) = (Self::UNSEEN, 0.0, 0.0);
        }
        (hops[source], ways[source]) = (0, 1.0);
        order.push(source);
        let mut next = 0;
        while let Some(&node) = order.get(next) {
            next += 1;
            for far in core.neighbours[node].iter().map(|&far| far as usize) {
                if hops[far] == Self::UNSEEN {
                    hops[far] = hops[node] + 1;
                    order.push(far);
                }
                if hops[far] == hops[node] + 1 {
                    ways[far] += ways[node];
                }
            }
        }
        for &node in order[1..].iter().rev() {
            let share = (core.size[node] + dependency[node]) / ways[node];
            for near in core.neighbours[node].iter().map(|&near| near as usize) {
                if hops[near] + 1 == hops[node] {
                    dependency[near] += ways[near] * share;
                }
            }
            pairs[node] += core.size[source] * dependency[node];
        }
    }
}
