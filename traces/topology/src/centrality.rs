//! Betweenness centrality, by Brandes' algorithm.

use crate::{NodeId, Topology};

impl Topology {
    /// For each node, the share of all shortest paths between other nodes that cross it, from 0
    /// to 1. Paths are measured in hops, over the whole graph with its hosts.
    pub fn betweenness(&self) -> Vec<f64> {
        let count = self.nodes().len();
        let core = TwoCore::of(self);
        let mut pairs = vec![0.0; count];
        let mut search = BrandesSearch::new(count);
        for source in core.nodes.iter().map(|node| node.index()) {
            search.run(&core, source, &mut pairs);
        }
        let all = (count.saturating_sub(1) * count.saturating_sub(2)).max(1) as f64;
        // Round, so that symmetric nodes tie whatever order their sums were taken in.
        let rounded = |share: f64| (share * 1e12).round() / 1e12;
        pairs.iter().zip(&core.tree_pairs).map(|(a, b)| rounded((a + b) / all)).collect()
    }
}

/// The 2-core: the graph without the trees that hang from it. Paths into and out of those trees are
/// unique, so they are counted directly. That saves most of the work on maps with many hosts and
/// stubs.
struct TwoCore {
    nodes: Vec<NodeId>,
    neighbours: Vec<Vec<u32>>,
    /// For each node, 1 plus the number of nodes in the trees that hang from it.
    size: Vec<f64>,
    /// Ordered pairs that cross a node and have an end in one of its hanging trees.
    tree_pairs: Vec<f64>,
}

impl TwoCore {
    fn of(map: &Topology) -> Self {
        let count = map.nodes().len();
        let mut degree: Vec<usize> = map.ids().map(|id| map.neighbours(id).len()).collect();
        let mut removed = vec![false; count];
        let (mut size, mut tree_pairs) = (vec![1.0; count], vec![0.0; count]);
        let mut component_size = vec![0.0; count];
        for component in map.components(|_| true) {
            component.iter().for_each(|node| component_size[node.index()] = component.len() as f64);
        }
        let mut leaves: Vec<NodeId> = map.ids().filter(|id| degree[id.index()] == 1).collect();
        while let Some(leaf) = leaves.pop() {
            let mut remaining = map.neighbours(leaf).iter().filter(|(id, _)| !removed[id.index()]);
            let Some(&(parent, _)) = remaining.next() else { continue };
            let (child, up) = (leaf.index(), parent.index());
            removed[child] = true;
            tree_pairs[up] += 2.0 * size[child] * (component_size[up] - size[child] - size[up]);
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

/// The buffers of Brandes' search from one source, reused for every source.
struct BrandesSearch {
    order: Vec<usize>,
    hops: Vec<u32>,
    /// How many shortest paths lead from the source to each node.
    path_counts: Vec<f64>,
    dependency: Vec<f64>,
}

impl BrandesSearch {
    const UNSEEN: u32 = u32::MAX;

    fn new(count: usize) -> Self {
        let zeros = vec![0.0; count];
        let hops = vec![Self::UNSEEN; count];
        Self { order: Vec::new(), hops, path_counts: zeros.clone(), dependency: zeros }
    }

    fn run(&mut self, core: &TwoCore, source: usize, pairs: &mut [f64]) {
        let Self { order, hops, path_counts, dependency } = self;
        for node in order.drain(..) {
            (hops[node], path_counts[node], dependency[node]) = (Self::UNSEEN, 0.0, 0.0);
        }
        (hops[source], path_counts[source]) = (0, 1.0);
        order.push(source);
        let mut next = 0;
        while let Some(&node) = order.get(next) {
            next += 1;
            for successor in core.neighbours[node].iter().map(|&successor| successor as usize) {
                if hops[successor] == Self::UNSEEN {
                    hops[successor] = hops[node] + 1;
                    order.push(successor);
                }
                if hops[successor] == hops[node] + 1 {
                    path_counts[successor] += path_counts[node];
                }
            }
        }
        for &node in order[1..].iter().rev() {
            let share = (core.size[node] + dependency[node]) / path_counts[node];
            for predecessor in core.neighbours[node].iter().map(|&predecessor| predecessor as usize)
            {
                if hops[predecessor] + 1 == hops[node] {
                    dependency[predecessor] += path_counts[predecessor] * share;
                }
            }
            pairs[node] += core.size[source] * dependency[node];
        }
    }
}
