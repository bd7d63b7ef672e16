//! Shortest paths by delay.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::ControlFlow;
use std::time::Duration;

use crate::{LinkId, NodeId, Role, Topology};

/// One node's shortest path to the nearest target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// The next node and the link to it. `None` at a target.
    pub next: Option<(NodeId, LinkId)>,
    /// The delay of the whole path.
    pub delay: Duration,
    /// The number of links on the whole path.
    pub hops: u32,
}

/// A tree of shortest paths, by Dijkstra's algorithm: least delay, then fewest hops. No path
/// crosses a host.
///
/// Reuse one value for many searches: each then costs only as much as the nodes that it visits.
#[derive(Clone, Debug, Default)]
pub struct Paths {
    steps: Vec<Option<Step>>,
    touched: Vec<NodeId>,
}

impl Paths {
    /// The shortest path from every node to the nearest of `targets`.
    pub fn toward(map: &Topology, targets: &[NodeId]) -> Self {
        let mut paths = Self::default();
        paths.search(map, targets, |_| true, |_, _| ControlFlow::Continue(()));
        paths
    }

    /// Searches outward from `targets` over the `usable` links. It calls `visit` for each node,
    /// nearest first, until that breaks. Only the steps of visited nodes are final.
    pub fn search(
        &mut self,
        map: &Topology,
        targets: &[NodeId],
        usable: impl Fn(LinkId) -> bool,
        mut visit: impl FnMut(NodeId, Step) -> ControlFlow<()>,
    ) {
        for node in self.touched.drain(..) {
            self.steps[node.index()] = None;
        }
        self.steps.resize(map.nodes().len(), None);
        let mut frontier = Frontier::new();
        for &target in targets {
            self.relax(&mut frontier, target, Step { next: None, delay: Duration::ZERO, hops: 0 });
        }
        while let Some(Reverse((delay, hops, node))) = frontier.pop() {
            let current = |step: &Step| (step.delay, step.hops) == (delay, hops);
            let Some(step) = self.step(node).filter(current) else { continue };
            if visit(node, step).is_break() {
                return;
            }
            if hops > 0 && map[node].role != Role::Router {
                continue;
            }
            for &(neighbour, link) in map.neighbours(node).iter().filter(|(_, link)| usable(*link))
            {
                let (delay, hops) = (delay + map[link].delay, hops + 1);
                self.relax(
                    &mut frontier,
                    neighbour,
                    Step { next: Some((node, link)), delay, hops },
                );
            }
        }
    }

    fn relax(&mut self, frontier: &mut Frontier, node: NodeId, step: Step) {
        match self.steps[node.index()] {
            Some(old) if (old.delay, old.hops) <= (step.delay, step.hops) => return,
            Some(_) => {}
            None => self.touched.push(node),
        }
        self.steps[node.index()] = Some(step);
        frontier.push(Reverse((step.delay, step.hops, node)));
    }

    /// The first step from `node`, if the search reached it.
    pub fn step(&self, node: NodeId) -> Option<Step> {
        self.steps.get(node.index()).copied().flatten()
    }

    /// The nodes from `node` to its target, both included.
    pub fn path(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(self.step(node).map(|_| node), |&at| Some(self.step(at)?.next?.0))
    }
}

type Frontier = BinaryHeap<Reverse<(Duration, u32, NodeId)>>;
