//! What a routing protocol would put in each FIB: shortest paths by delay.

use std::ops::ControlFlow;
use std::time::Duration;

use poolcache_topology::{LinkId, NodeId, Paths, Pool, Role, Topology};

use super::origins::Origins;
use super::ports::{Port, Ports};

/// What routes are computed from.
#[derive(Clone, Copy)]
pub(crate) struct RoutingGraph<'a> {
    pub map: &'a Topology,
    pub ports: &'a Ports,
    pub origins: &'a Origins,
    pub consumers: &'a [NodeId],
    pub pools: &'a [Pool],
}

/// What a route leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Destination {
    /// Everything without a route of its own.
    Default,
    /// An index into the origins.
    Origin(u32),
    /// Another router, by its node name.
    Router(NodeId),
}

/// Each router's routes, sorted.
#[derive(Clone, Debug, Default)]
pub(crate) struct Routes(Vec<Vec<(Destination, Port)>>);

/// How a consumer reaches an origin.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ConsumerPath {
    pub port: Port,
    /// The first router.
    pub router: NodeId,
    pub hops: u32,
}

/// The path from each consumer to each origin.
#[derive(Debug, Default)]
pub(crate) struct ConsumerPaths {
    by_origin: Vec<Vec<Option<ConsumerPath>>>,
    /// An upper bound on the round trip from a consumer to a producer, through any member of its
    /// pool.
    pub longest_round_trip: Duration,
    /// The longest delay from one member of a pool to another.
    pub pool_diameter: Duration,
}

impl ConsumerPaths {
    pub fn get(&self, origin: usize, consumer: usize) -> Option<ConsumerPath> {
        self.by_origin[origin][consumer]
    }

    pub fn most_hops(&self) -> u32 {
        self.by_origin.iter().flatten().flatten().map(|path| path.hops).max().unwrap_or(0)
    }
}

impl Routes {
    /// Routes over the `usable` links to every origin, and between the members of each pool.
    pub fn new(
        graph: RoutingGraph<'_>,
        usable: impl Fn(LinkId) -> bool + Copy,
    ) -> (Self, ConsumerPaths) {
        let RoutingGraph { map, ports, .. } = graph;
        let mut routes = Self(vec![Vec::new(); map.nodes().len()]);
        let (mut paths, mut consumer_paths) = (Paths::default(), ConsumerPaths::default());
        let mut farthest = Duration::ZERO;
        for (number, origin) in (0..).zip(graph.origins.iter()) {
            paths.search(map, &origin.producers, usable, |node, step| {
                if let Some((_, link)) = step.next.filter(|_| map[node].role == Role::Router) {
                    routes.0[node.index()]
                        .push((Destination::Origin(number), ports.at(node, link)));
                }
                farthest = farthest.max(step.delay);
                ControlFlow::Continue(())
            });
            let path = |&consumer: &NodeId| {
                let step = paths.step(consumer)?;
                let (router, link) = step.next?;
                Some(ConsumerPath { port: ports.at(consumer, link), router, hops: step.hops })
            };
            consumer_paths.by_origin.push(graph.consumers.iter().map(path).collect());
        }
        routes.merge_into_default_routes(graph.origins);

        for pool in graph.pools {
            let diameter = routes.connect(graph, &pool.members, &mut paths, usable);
            consumer_paths.pool_diameter = consumer_paths.pool_diameter.max(diameter);
        }
        routes.0.iter_mut().for_each(|routes| routes.sort_unstable());
        consumer_paths.longest_round_trip = 2 * (farthest + consumer_paths.pool_diameter);
        (routes, consumer_paths)
    }

    /// Adds routes between the sorted `members` of a domain.
    pub fn with_domain(
        mut self,
        graph: RoutingGraph<'_>,
        members: &[NodeId],
        usable: impl Fn(LinkId) -> bool + Copy,
    ) -> Self {
        self.connect(graph, members, &mut Paths::default(), usable);
        for routes in &mut self.0 {
            routes.sort_unstable();
            routes.dedup_by_key(|route| route.0);
        }
        self
    }

    /// Replaces the routes that share a router's commonest port with one default route, which
    /// keeps the FIBs of a large network small.
    fn merge_into_default_routes(&mut self, origins: &Origins) {
        // A prefix under another origin's keeps its route: without it, it would match that origin
        // and not the default.
        let nested = |origin: u32| {
            let parent = origins[origin as usize].prefix.as_name().split_last();
            parent.is_none_or(|(parent, _)| origins.longest_match(parent).is_some())
        };
        let nested: Vec<bool> = (0..origins.len() as u32).map(nested).collect();
        if nested.iter().all(|&nested| nested) {
            return;
        }
        for routes in self.0.iter_mut().filter(|routes| routes.len() == nested.len()) {
            routes.sort_unstable_by_key(|&(destination, port)| (port, destination));
            let groups = routes.chunk_by(|a, b| a.1 == b.1);
            let Some(&[(_, commonest), _, ..]) = groups.max_by_key(|group| group.len()) else {
                continue;
            };
            routes.retain(|&(destination, port)| {
                port != commonest
                    || matches!(destination, Destination::Origin(o) if nested[o as usize])
            });
            routes.push((Destination::Default, commonest));
            routes.shrink_to_fit();
        }
    }

    /// Adds routes along the path between each two of the sorted `members`. Returns the longest
    /// delay between two of them.
    fn connect(
        &mut self,
        graph: RoutingGraph<'_>,
        members: &[NodeId],
        paths: &mut Paths,
        usable: impl Fn(LinkId) -> bool + Copy,
    ) -> Duration {
        let mut diameter = Duration::ZERO;
        for &target in members {
            let mut missing = members.len();
            paths.search(graph.map, &[target], usable, |node, step| {
                if members.binary_search(&node).is_ok() {
                    (missing, diameter) = (missing - 1, diameter.max(step.delay));
                }
                if missing == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            let destination = Destination::Router(target);
            for &member in members {
                for node in paths.path(member) {
                    let routes = &mut self.0[node.index()];
                    // If this node has the route, an earlier member's path covers the rest.
                    let known = routes.last().is_some_and(|route| route.0 == destination);
                    match paths.step(node).and_then(|step| step.next) {
                        Some((_, link)) if !known => {
                            routes.push((destination, graph.ports.at(node, link)))
                        }
                        _ => break,
                    }
                }
            }
        }
        diameter
    }

    pub fn of(&self, router: NodeId) -> &[(Destination, Port)] {
        &self.0[router.index()]
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }
}
