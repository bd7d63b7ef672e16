//! The world is a map prepared for runs: with its hosts, pools, origins of content and routes.

mod map;
mod origins;
mod ports;
mod routes;

use std::collections::HashMap;
use std::sync::OnceLock;

use poolcache_dataplane::scheme::SchemeKind;
use poolcache_topology::{NodeId, Pool, Role, Topology};

pub(crate) use ports::{Port, Ports};
pub(crate) use routes::{ConsumerPath, Destination, Routes};

use self::origins::Origins;
use self::routes::{ConsumerPaths, RoutingGraph};
use crate::memory::MapSize;
use crate::scenario::Workload;
use crate::{Error, Scenario};

/// Betweenness takes about routers times links steps. This many take some minutes.
const MAX_BETWEENNESS_STEPS: f64 = 1e11;

/// The read-only state that all combinations of one run share.
pub(crate) struct World {
    pub map: Topology,
    pub ports: Ports,
    /// In the order of their ids.
    pub consumers: Vec<NodeId>,
    pub origins: Origins,
    pub pools: Vec<Pool>,
    /// The routes while every link works.
    pub routes: Routes,
    pub consumer_paths: ConsumerPaths,
    /// By node.
    memberships: Vec<Membership>,
    betweenness: OnceLock<Vec<f64>>,
}

impl World {
    /// Builds the world of one run, unless that alone needs more than `memory` bytes.
    pub fn new(scenario: &Scenario, run: u32, memory: u64) -> Result<Self, Error> {
        let map = map::prepare(scenario, run, memory)?;
        let origins = Origins::new(&map);
        MapSize { prefixes: origins.len() as f64, ..MapSize::of(&map) }.check(memory)?;
        let mut world = Self {
            ports: Ports::new(&map),
            consumers: map.with_role(Role::Consumer).collect(),
            origins,
            pools: map.pools(),
            routes: Routes::default(),
            consumer_paths: ConsumerPaths::default(),
            memberships: memberships(&map),
            betweenness: OnceLock::new(),
            map,
        };
        (world.routes, world.consumer_paths) = Routes::new(world.routing_graph(), |_| true);
        Ok(world)
    }

    pub fn routing_graph(&self) -> RoutingGraph<'_> {
        let Self { map, ports, origins, consumers, pools, .. } = self;
        RoutingGraph { map, ports, origins, consumers, pools }
    }

    /// How long a consumer waits for an answer: as the workload says, or else three of the longest
    /// round trips and at least a second.
    pub fn timeout_ms(&self, workload: &Workload) -> u64 {
        let suitable = (3 * self.consumer_paths.longest_round_trip.as_millis() as u64).max(1000);
        workload.timeout_ms.unwrap_or(suitable)
    }

    /// The index in `consumers` of the consumer with this name.
    pub fn consumer_named(&self, name: &[u8]) -> Option<usize> {
        self.consumers.binary_search(&self.map.find(str::from_utf8(name).ok()?)?).ok()
    }

    /// Whether `router` is the consumer's first hop, or in the same pool or stub as that.
    pub fn is_edge_of(&self, consumer: NodeId, router: NodeId) -> bool {
        let Membership { pool, stub } = self.memberships[router.index()];
        self.map.neighbours(consumer).iter().any(|&(first_hop, _)| {
            let own = self.memberships[first_hop.index()];
            first_hop == router
                || pool.is_some() && own.pool == pool
                || stub.is_some() && own.stub == stub
        })
    }

    /// The index in `pools` of a router's pool.
    pub fn pool_of(&self, router: NodeId) -> Option<usize> {
        self.memberships[router.index()].pool
    }

    /// Refuses a map on which [`betweenness`](Self::betweenness) would take hours.
    pub fn check_betweenness(&self, kind: SchemeKind) -> Result<(), Error> {
        let MapSize { routers, links, .. } = MapSize::of(&self.map);
        if routers * links > MAX_BETWEENNESS_STEPS {
            return Err(Error::new(format!(
                "{kind} needs the centrality of {routers} routers over {links} links, and their \
                 product may be {MAX_BETWEENNESS_STEPS:e} at most; use a smaller map or another scheme"
            )));
        }
        Ok(())
    }

    /// Each node's betweenness. It is slow on large maps, so it is computed on first use.
    pub fn betweenness(&self) -> &[f64] {
        self.betweenness.get_or_init(|| self.map.betweenness())
    }

    /// The router with the highest betweenness; of several, the last.
    pub fn most_central(&self, routers: impl Iterator<Item = NodeId>) -> Option<NodeId> {
        let centrality = |router: &NodeId| self.betweenness()[router.index()];
        routers.max_by(|a, b| centrality(a).total_cmp(&centrality(b)))
    }
}

/// The numbers of the pool and the stub that a node belongs to.
#[derive(Clone, Copy, Default)]
struct Membership {
    pool: Option<usize>,
    stub: Option<usize>,
}

fn memberships(map: &Topology) -> Vec<Membership> {
    let mut stubs = HashMap::new();
    let mut memberships = vec![Membership::default(); map.nodes().len()];
    for (number, pool) in map.pools().iter().enumerate() {
        pool.members.iter().for_each(|member| memberships[member.index()].pool = Some(number));
    }
    for (node, membership) in map.nodes().iter().zip(&mut memberships) {
        let next = stubs.len();
        membership.stub = node.domain.as_ref().map(|stub| *stubs.entry(stub).or_insert(next));
    }
    memberships
}
