//! What a routing protocol would put in each FIB: shortest paths by delay.

use std::ops::ControlFlow;
use std::time::Duration;

use poolcache_topology::{LinkId, NodeId, Paths, Role};

use crate::network::Port;
use crate::world::World;

/// What a route leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Destination {
    /// Everything without a route of its own.
    Default,
    /// A place in the world's origins.
    Origin(u32),
    /// Another router, by its node name.
    Router(NodeId),
}

/// Each router's routes, in order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Routes(Vec<Vec<(Destination, Port)>>);

/// How a consumer reaches an origin.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Way {
    pub port: Port,
    /// The first router.
    pub router: NodeId,
    pub hops: u32,
}

/// The way from each consumer to each origin.
#[derive(Debug, Default)]
pub(crate) struct Ways {
    by_origin: Vec<Vec<Option<Way>>>,
    /// A bound on the time from a consumer to a producer and back, by way of any member of its pool.
    pub longest_round_trip: Duration,
    /// The longest delay from one member of a pool to another.
    pub widest_pool: Duration,
}

impl Ways {
    pub fn get(&self, origin: usize, consumer: usize) -> Option<Way> {
        self.by_origin[origin][consumer]
    }

    pub fn most_hops(&self) -> u32 {
        self.by_origin.iter().flatten().flatten().map(|way| way.hops).max().unwrap_or(0)
    }
}

impl Routes {
    /// Routes over the `usable` links to every origin, and between the members of each pool.
    pub fn new(world: &World, usable: impl Fn(LinkId) -> bool + Copy) -> (Self, Ways) {
        let World { map, ports, .. } = world;
        let mut routes = Self(vec![Vec::new(); map.nodes().len()]);
        let (mut paths, mut ways) = (Paths::default(), Ways::default());
        let mut farthest = Duration::ZERO;
        for (number, origin) in (0..).zip(&world.origins) {
            paths.search(map, &origin.producers, usable, |node, step| {
                if let Some((_, link)) = step.next.filter(|_| map[node].role == Role::Router) {
                    routes.0[node.index()]
                        .push((Destination::Origin(number), ports.at(node, link)));
                }
                farthest = farthest.max(step.delay);
                ControlFlow::Continue(())
            });
            let way = |&consumer: &NodeId| {
                let step = paths.step(consumer)?;
                let (router, link) = step.next?;
                Some(Way { port: ports.at(consumer, link), router, hops: step.hops })
            };
            ways.by_origin.push(world.consumers.iter().map(way).collect());
        }
        routes.use_defaults(world);

        let mut widest_pool = Duration::ZERO;
        for pool in &world.pools {
            widest_pool = widest_pool.max(routes.connect(world, &pool.members, &mut paths, usable));
        }
        routes.0.iter_mut().for_each(|routes| routes.sort_unstable());
        ways.longest_round_trip = 2 * (farthest + widest_pool);
        ways.widest_pool = widest_pool;
        (routes, ways)
    }

    /// The same with routes between the `members` of a domain, which are in order.
    pub fn with_domain(
        mut self,
        world: &World,
        members: &[NodeId],
        usable: impl Fn(LinkId) -> bool + Copy,
    ) -> Self {
        self.connect(world, members, &mut Paths::default(), usable);
        for routes in &mut self.0 {
            routes.sort_unstable();
            routes.dedup_by_key(|route| route.0);
        }
        self
    }

    /// Replaces the routes that share a router's commonest port with one default route, which
    /// keeps the FIBs of a large network small.
    fn use_defaults(&mut self, world: &World) {
        // A prefix under another one would fall back to that, not to the default.
        let nested = |origin: u32| {
            let parent = world.origins[origin as usize].prefix.as_name().split_last();
            parent.is_none_or(|(parent, _)| world.origin_of(parent).is_some())
        };
        let nested: Vec<bool> = (0..world.origins.len() as u32).map(nested).collect();
        if nested.iter().all(|&nested| nested) {
            return;
        }
        for routes in self.0.iter_mut().filter(|routes| routes.len() == nested.len()) {
            routes.sort_unstable_by_key(|&(destination, port)| (port, destination));
            let groups = routes.chunk_by(|a, b| a.1 == b.1);
            let Some(&[(_, usual), _, ..]) = groups.max_by_key(|group| group.len()) else {
                continue;
            };
            routes.retain(|&(destination, port)| {
                port != usual || matches!(destination, Destination::Origin(o) if nested[o as usize])
            });
            routes.push((Destination::Default, usual));
            routes.shrink_to_fit();
        }
    }

    /// Adds routes along the path from each of `members`, which are in order, to each other one.
    /// Returns the longest delay between two of them.
    fn connect(
        &mut self,
        world: &World,
        members: &[NodeId],
        paths: &mut Paths,
        usable: impl Fn(LinkId) -> bool + Copy,
    ) -> Duration {
        let mut widest = Duration::ZERO;
        for &target in members {
            let mut missing = members.len();
            paths.search(&world.map, &[target], usable, |node, step| {
                if members.binary_search(&node).is_ok() {
                    (missing, widest) = (missing - 1, widest.max(step.delay));
                }
                if missing == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            let destination = Destination::Router(target);
            for &member in members {
                for node in paths.path(member) {
                    let routes = &mut self.0[node.index()];
                    // From here on, the path of an earlier member has the route.
                    let known = routes.last().is_some_and(|route| route.0 == destination);
                    match paths.step(node).and_then(|step| step.next) {
                        Some((_, link)) if !known => {
                            routes.push((destination, world.ports.at(node, link)))
                        }
                        _ => break,
                    }
                }
            }
        }
        widest
    }

    pub fn of(&self, router: NodeId) -> &[(Destination, Port)] {
        &self.0[router.index()]
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }
}
