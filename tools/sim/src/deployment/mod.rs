//! Configures each router for one combination, as an operator's configuration files would.

mod needs;

use poolcache_dataplane::iot::layered;
use poolcache_dataplane::pool::{Member, Pool};
use poolcache_dataplane::scheme::{self, Neighbour, NodeInfo, Params, Placement, SchemeKind};
use poolcache_dataplane::{Capacity, EngineConfig, Policy};
use poolcache_topology::{LinkId, NodeId, Role};

use self::needs::SchemeInputs;
use crate::nodes::Router;
use crate::scenario::CacheRouters;
use crate::seeds::Seeds;
use crate::sensors::SensorSetup;
use crate::world::{Port, Routes, World};
use crate::{Combination, Error, Scenario};

/// The configuration of every router of a world, under one combination.
pub(crate) struct Deployment<'a> {
    world: &'a World,
    kind: SchemeKind,
    params: Params,
    policy: Policy,
    /// By node.
    capacities: Vec<Capacity>,
    /// The routers that have a cache and at which the scheme stores.
    caches: Vec<NodeId>,
    pools: Vec<Pool>,
    pub sensors: SensorSetup,
    pub inputs: SchemeInputs,
    /// Replaces the world's routes if the scheme's domain needs routes between its members.
    routes: Option<Routes>,
}

impl<'a> Deployment<'a> {
    /// Checks the combination and decides each router's capacity. It allocates nothing large, so it
    /// also serves for estimates and notes.
    pub fn plan(
        scenario: &Scenario,
        combination: &Combination,
        world: &'a World,
    ) -> Result<Self, Error> {
        let (kind, params) = scenario.find_scheme(&combination.scheme)?;
        let policy = combination.policy.trim().parse::<Policy>()?;
        if kind.uses_centrality {
            world.check_betweenness(kind)?;
        }
        let map = &world.map;
        let has_cache = |&router: &NodeId| match scenario.cache.routers {
            CacheRouters::All => true,
            CacheRouters::Pools => world.pool_of(router).is_some(),
            CacheRouters::Edge => map.has_consumer(router),
        };
        let stores = |&router: &NodeId| match kind.placement {
            Placement::Anywhere => true,
            Placement::Pool => world.pool_of(router).is_some(),
            Placement::Edge => map.has_consumer(router),
            Placement::Nowhere => false,
        };
        let with_cache = || map.with_role(Role::Router).filter(has_cache);
        let caches: Vec<NodeId> = with_cache().filter(stores).collect();
        let size = combination.cache;
        let mut capacities = vec![size.with_amount(0).0; map.nodes().len()];
        let sharing = if scenario.cache.equal_budget { with_cache().count() } else { caches.len() };
        let budget = size.with_amount(size.amount().saturating_mul(sharing as u64)).0;
        for (index, router) in caches.iter().enumerate() {
            capacities[router.index()] = budget.part(index, caches.len());
        }
        let sensors = SensorSetup::new(scenario, combination, kind, world)?;
        let inputs = SchemeInputs::plan(scenario, combination, kind, world, &caches)?;
        let (pools, routes) = Default::default();
        Ok(Self { sensors, inputs, routes, world, kind, params, policy, capacities, caches, pools })
    }

    /// [`plan`](Self::plan), and then builds the pools, the domain and the routes that a run needs.
    pub fn new(
        scenario: &Scenario,
        combination: &Combination,
        world: &'a World,
    ) -> Result<Self, Error> {
        let member = |&id: &NodeId| {
            Member::new(world.map[id].name(), world.map[id].weight.unwrap_or(1.0), None)
        };
        let pools = world.pools.iter().map(|pool| {
            let wrong = |why| Error::new(format!("pool {:?}: {why}", pool.name));
            Pool::new(pool.members.iter().map(member).collect()).map_err(wrong)
        });
        let mut deployment = Self::plan(scenario, combination, world)?;
        deployment.pools = pools.collect::<Result<_, _>>()?;
        deployment.inputs.build(member)?;
        if !deployment.inputs.members.is_empty() {
            deployment.routes = Some(deployment.routes_over(|_| true));
        }
        Ok(deployment)
    }

    /// The most packets that all caches together can hold, if there are only `names` of `length` bytes.
    pub fn slots(&self, names: f64, length: usize) -> f64 {
        let slots =
            |capacity: &Capacity| ((capacity.amount() / capacity.cost(length)) as f64).min(names);
        self.capacities.iter().map(slots).sum()
    }

    /// What the report should say about how the scheme was set up.
    pub fn notes(&self, scenario: &Scenario, combination: &Combination) -> Vec<String> {
        let own_policy = (self.kind.build)(&self.params, &NodeInfo::default()).policy();
        let own_policy = own_policy.map(|policy| {
            format!("{}: It replaces by {}, whatever policy is named.", self.kind, policy.name())
        });
        let mut notes = self.sensors.notes(scenario, self.world);
        notes.extend(own_policy.into_iter().chain(self.inputs.notes.clone()));
        notes.extend(self.note_on_caches(scenario, combination));
        notes
    }

    fn note_on_caches(&self, scenario: &Scenario, combination: &Combination) -> Option<String> {
        let Combination { scheme, cache, .. } = combination;
        match self.caches.first() {
            _ if self.kind.placement == Placement::Nowhere => None,
            None => Some(format!("{scheme} has no router to cache at; it needs pools.")),
            Some(first) if scenario.cache.equal_budget => Some(format!(
                "Equal budget at cache {cache}: {scheme} has {} caches of up to {}.",
                self.caches.len(),
                self.capacities[first.index()]
            )),
            Some(_) => None,
        }
    }

    pub fn router(&self, id: NodeId, seeds: Seeds) -> Router {
        let World { map, .. } = self.world;
        let neighbour = |(port, &(other, _)): (u32, &(NodeId, LinkId))| {
            let role = match map[other].role {
                Role::Router => scheme::Role::Router,
                Role::Consumer => scheme::Role::Consumer,
                Role::Producer => scheme::Role::Producer,
            };
            Neighbour::new(Port(port).face(), map[other].name(), role)
        };
        let mut info = NodeInfo::named(map[id].name());
        info.neighbours = (0..).zip(map.neighbours(id)).map(neighbour).collect();
        info.pool = self.world.pool_of(id).map(|pool| self.pools[pool].clone());
        // The default timeout assumes that members are close together, so add their round trip.
        info.pool_settings.lookup_timeout += 2 * self.world.consumer_paths.pool_diameter;
        if self.kind.uses_centrality {
            info.centrality = self.world.betweenness()[id.index()];
        }
        self.inputs.configure(self.world, id, &mut info);
        self.sensors.configure(self.world, id, &mut info);
        let config = EngineConfig::new(self.capacities[id.index()], self.policy);
        let scheme = layered((self.kind.build)(&self.params, &info), &info);
        let mut router = Router::new(id, &config.seeded(seeds.seed("engine", id.0)), scheme, info);
        router.prefer(&self.inputs.preferred);
        router.change_routes(self.world, &[], self.routes().of(id));
        router
    }

    /// The routes while every link works.
    pub fn routes(&self) -> &Routes {
        self.routes.as_ref().unwrap_or(&self.world.routes)
    }

    pub fn routes_over(&self, usable: impl Fn(LinkId) -> bool + Copy) -> Routes {
        let graph = self.world.routing_graph();
        Routes::new(graph, usable).0.with_domain(graph, &self.inputs.members, usable)
    }
}
