//! Places nodes on a plane for drawing.

use std::f64::consts::TAU;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{NodeId, Position, Role, Topology};

/// Stress minimisation looks at every pair of nodes, so larger maps keep the radial layout.
const MAX_STRESS_NODES: usize = 1200;

type Point = (f64, f64);

impl Topology {
    /// An x and y for each node, y growing upward, in no particular unit.
    ///
    /// The map's own positions are used if most routers have distinct ones. Otherwise distances
    /// in the drawing follow distances in hops.
    pub fn layout(&self) -> Vec<(f64, f64)> {
        self.given_layout().unwrap_or_else(|| {
            let mut points = self.radial_layout();
            if points.len() <= MAX_STRESS_NODES {
                self.reduce_stress(&mut points);
            }
            points
        })
    }

    fn given_layout(&self) -> Option<Vec<Point>> {
        let flat = |position| match position {
            Position::Earth { latitude, longitude } => (longitude * 0.75, latitude),
            Position::Plane(x, y) => (x, y),
        };
        let mut points: Vec<_> = self.nodes().iter().map(|node| node.position.map(flat)).collect();
        let distinct: std::collections::HashSet<_> =
            points.iter().flatten().map(|(x, y)| (x.to_bits(), y.to_bits())).collect();
        if distinct.len() < 2 || distinct.len() * 4 < self.with_role(Role::Router).count() * 3 {
            return None;
        }
        let span = |axis: fn(&Point) -> f64| {
            let values = || points.iter().flatten().map(axis);
            values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min)
        };
        let gap = span(|p| p.0).max(span(|p| p.1)) / (8.0 * (distinct.len() as f64).sqrt());
        let first = self.ids().find(|id| points[id.index()].is_some())?;
        for (node, from) in self.breadth_first(first) {
            let (x, y) = points[from.index()]?;
            // Steps of the golden angle keep the hosts of one router apart.
            let (sin, cos) = (f64::from(node.0) * 2.399_963).sin_cos();
            points[node.index()].get_or_insert((x + gap * cos, y + gap * sin));
        }
        points.into_iter().collect()
    }

    /// Places nodes on rings around the map's centre. Each subtree's angle is proportional to its
    /// size.
    fn radial_layout(&self) -> Vec<Point> {
        let count = self.nodes().len();
        let mut points = vec![(0.0, 0.0); count];
        let Some(first) = self.ids().next() else { return points };
        let subtree_sizes = |order: &[(NodeId, NodeId)]| {
            let mut sizes = vec![1.0; count];
            order[1..]
                .iter()
                .rev()
                .for_each(|(node, parent)| sizes[parent.index()] += sizes[node.index()]);
            sizes
        };
        let order = self.breadth_first(first);
        let sizes = subtree_sizes(&order);
        let heavy = |node: &NodeId| sizes[node.index()] * 2.0 > order.len() as f64;
        let centre = order.iter().map(|step| step.0).rfind(heavy).unwrap_or(first);

        let order = self.breadth_first(centre);
        let sizes = subtree_sizes(&order);
        let (mut radius, mut free_from) = (vec![0.0; count], vec![0.0; count]);
        for (node, parent) in order[1..].iter().map(|(node, parent)| (node.index(), parent.index()))
        {
            let width = TAU * sizes[node] / order.len() as f64;
            (radius[node], free_from[node]) = (radius[parent] + 1.0, free_from[parent]);
            free_from[parent] += width;
            let (sin, cos) = (free_from[node] + width / 2.0).sin_cos();
            points[node] = (radius[node] * cos, radius[node] * sin);
        }
        points
    }

    /// Stochastic gradient descent on stress (Zheng, Pawar and Goodman, 2018).
    fn reduce_stress(&self, points: &mut [Point]) {
        const ROUNDS: i32 = 20;
        let mut pairs = Vec::new();
        let mut distance = vec![0.0f32; points.len()];
        // Short links inside a domain and to hosts draw each stub as a tight group.
        let length = |a: NodeId, b: NodeId| {
            let together = self[a].domain.is_some() && self[a].domain == self[b].domain;
            let hosts = self[a].role != Role::Router || self[b].role != Role::Router;
            if hosts {
                0.4
            } else if together {
                0.6
            } else {
                1.0
            }
        };
        for root in self.ids() {
            distance[root.index()] = 0.0;
            for (node, parent) in self.breadth_first(root).into_iter().skip(1) {
                distance[node.index()] = distance[parent.index()] + length(node, parent);
                if node < root {
                    pairs.push((node.0, root.0, distance[node.index()]));
                }
            }
        }
        pairs.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(0));
        for round in 0..ROUNDS {
            // A small first step keeps the untangled order of the radial layout.
            let step = 4.0 * 0.7f64.powi(round);
            for &(a, b, wanted) in &pairs {
                let (a, b, wanted) = (a as usize, b as usize, f64::from(wanted));
                let (dx, dy) = (points[a].0 - points[b].0, points[a].1 - points[b].1);
                let actual = (dx * dx + dy * dy).sqrt().max(1e-6);
                let pull = (step / (wanted * wanted)).min(1.0) * (actual - wanted) / (2.0 * actual);
                points[a] = (points[a].0 - pull * dx, points[a].1 - pull * dy);
                points[b] = (points[b].0 + pull * dx, points[b].1 + pull * dy);
            }
        }
    }
}
