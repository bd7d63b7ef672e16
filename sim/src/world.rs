//! A map made ready for runs: its hosts, pools, origins of content and routes.

use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::Duration;

use poolcache_topology::{Hosts, NodeId, Outage, Pool, Role, Topology, units};
use poolcache_wire::{Name, NameBuf};

use crate::network::Ports;
use crate::routes::{Routes, Ways};
use crate::seeds::Seeds;
use crate::{Error, Scenario, memory};

const MAX_MAP_FILE: usize = 256 << 20;

/// A prefix and the producers that answer for it. An Interest goes to the nearest.
pub(crate) struct Origin {
    pub prefix: NameBuf,
    pub producers: Vec<NodeId>,
}

/// What all combinations of one run share. Nothing in it changes.
pub(crate) struct World {
    pub map: Topology,
    pub ports: Ports,
    /// In the order of their ids.
    pub consumers: Vec<NodeId>,
    pub origins: Vec<Origin>,
    pub pools: Vec<Pool>,
    /// While every link works.
    pub routes: Routes,
    pub ways: Ways,
    by_prefix: HashMap<Vec<u8>, usize, ahash::RandomState>,
    longest_prefix: usize,
    /// By node, the numbers of its pool and its stub.
    districts: Vec<[Option<usize>; 2]>,
    betweenness: OnceLock<Vec<f64>>,
}

impl World {
    /// Builds the world of one run, unless that alone needs more than `memory` bytes.
    pub fn new(scenario: &Scenario, run: u32, memory: u64) -> Result<Self, Error> {
        let map =
            prepare(scenario, run, memory).map_err(|error| match &scenario.topology.file {
                Some(file) if !error.to_string().contains(&*file.to_string_lossy()) => {
                    Error::in_file(file, error)
                }
                _ => error,
            })?;
        let (mut origins, mut by_prefix) = (Vec::new(), HashMap::default());
        for producer in map.with_role(Role::Producer) {
            for prefix in &map[producer].prefixes {
                let place =
                    *by_prefix.entry(prefix.as_name().as_bytes().to_vec()).or_insert_with(|| {
                        origins.push(Origin { prefix: prefix.clone(), producers: Vec::new() });
                        origins.len() - 1
                    });
                origins[place].producers.push(producer);
            }
        }
        memory::check_map(
            map.nodes().len() as f64,
            map.links().len() as f64,
            origins.len() as f64,
            memory,
        )?;
        let mut world = Self {
            ports: Ports::new(&map),
            consumers: map.with_role(Role::Consumer).collect(),
            pools: map.pools(),
            routes: Routes::default(),
            ways: Ways::default(),
            longest_prefix: origins.iter().map(|o| o.prefix.as_name().len()).max().unwrap_or(0),
            origins,
            by_prefix,
            districts: districts(&map),
            betweenness: OnceLock::new(),
            map,
        };
        (world.routes, world.ways) = Routes::new(&world, |_| true);
        Ok(world)
    }

    /// The origin with the longest prefix of `name`.
    pub fn origin_of(&self, name: Name<'_>) -> Option<usize> {
        let known = |length| self.by_prefix.get(name.prefix(length).as_bytes()).copied();
        (0..=self.longest_prefix).rev().find_map(known)
    }

    /// The place in `consumers` of the one with this name.
    pub fn consumer_named(&self, name: &[u8]) -> Option<usize> {
        self.consumers.binary_search(&self.map.find(str::from_utf8(name).ok()?)?).ok()
    }

    /// Whether `router` is the consumer's own, or in the same pool or stub as that.
    pub fn is_near(&self, consumer: NodeId, router: NodeId) -> bool {
        let theirs = self.districts[router.index()];
        self.map.neighbours(consumer).iter().any(|&(own, _)| {
            let mut pairs = self.districts[own.index()].into_iter().zip(theirs);
            own == router || pairs.any(|(a, b)| a.is_some() && a == b)
        })
    }

    /// The place in `pools` of a router's pool.
    pub fn pool_of(&self, router: NodeId) -> Option<usize> {
        self.districts[router.index()][0]
    }

    /// By node. It is slow on large maps, so it is found only for schemes that ask.
    pub fn betweenness(&self) -> &[f64] {
        self.betweenness.get_or_init(|| self.map.betweenness())
    }
}

fn districts(map: &Topology) -> Vec<[Option<usize>; 2]> {
    let mut stubs = HashMap::new();
    let mut districts = vec![[None; 2]; map.nodes().len()];
    for (number, pool) in map.pools().iter().enumerate() {
        pool.members.iter().for_each(|member| districts[member.index()][0] = Some(number));
    }
    for (node, district) in map.nodes().iter().zip(&mut districts) {
        let next = stubs.len();
        district[1] = node.domain.as_ref().map(|stub| *stubs.entry(stub).or_insert(next));
    }
    districts
}

fn prepare(scenario: &Scenario, run: u32, memory: u64) -> Result<Topology, Error> {
    let settings = &scenario.topology;
    let hosts = Hosts { consumers: settings.consumers, producers: settings.producers };
    let mut map = if let Some(file) = &settings.file {
        let limit = MAX_MAP_FILE.min((memory / 32) as usize);
        poolcache_topology::parse(&poolcache_traces::text::read_to_string(file, limit)?)?
    } else if let Some(text) = &settings.text {
        poolcache_topology::parse(text)
            .map_err(|why| Error::new(format!("topology.text: {why}")))?
    } else {
        Topology::default()
    };
    if let Some(generator) = settings.generator() {
        let (routers, links) = generator.size();
        memory::check_map(routers, links, 1.0, memory)?;
        map = generator.generate(hosts, Seeds::new(scenario.seed, run).seed("map", 0))?;
    }
    map.keep_largest_part();
    map.complete_roles(hosts)?;
    for (role, key, wanted) in [
        (Role::Consumer, "consumers", hosts.consumers),
        (Role::Producer, "producers", hosts.producers),
    ] {
        let named = map.with_role(role).count();
        if wanted.is_some_and(|wanted| wanted != named) {
            map.notes.push(format!(
                "The map's own {named} {key} are used, whatever topology.{key} says."
            ));
        }
    }
    if scenario.pools.is_empty() {
        map.choose_pools(settings.pools, settings.pool_size);
    } else {
        name_pools(&mut map, scenario)?;
    }
    adjust_links(&mut map, scenario)?;
    Ok(map)
}

fn name_pools(map: &mut Topology, scenario: &Scenario) -> Result<(), Error> {
    map.ids().for_each(|id| map[id].pool = None);
    for (number, pool) in scenario.pools.iter().enumerate() {
        for (place, name) in pool.members.iter().enumerate() {
            let member = map.resolve(name).map_err(|why| Error::new(format!("[[pool]]: {why}")))?;
            if map[member].role != Role::Router {
                return Err(Error::new(format!(
                    "[[pool]]: {name:?} is a host, and holds no cache"
                )));
            }
            if map[member].pool.replace(format!("pool{number}")).is_some() {
                return Err(Error::new(format!("[[pool]]: {name:?} is named twice")));
            }
            map[member].weight = pool.weights.get(place).copied();
        }
    }
    Ok(())
}

fn adjust_links(map: &mut Topology, scenario: &Scenario) -> Result<(), Error> {
    let links = &scenario.links;
    let bandwidth = links.bandwidth.as_deref().and_then(|text| units::bandwidth(text, 1e6).ok());
    let routers: Vec<bool> = map.nodes().iter().map(|node| node.role == Role::Router).collect();
    for link in map.links_mut().filter(|link| link.ends().iter().all(|end| routers[end.index()])) {
        link.bandwidth = bandwidth.or(link.bandwidth);
        link.queue = links.queue.or(link.queue);
        link.loss = links.loss.unwrap_or(link.loss);
    }
    for failure in &scenario.failures {
        let [a, b] = &failure.link;
        let node =
            |name| map.resolve(name).map_err(|why| Error::new(format!("[[failure]]: {why}")));
        let link = map.link_between(node(a)?, node(b)?).ok_or_else(|| {
            let hint = if scenario.topology.differs_between_runs() {
                " in this run's map; set topology.redraw = false"
            } else {
                ""
            };
            Error::new(format!("[[failure]]: there is no link between {a:?} and {b:?}{hint}"))
        })?;
        let (from, until) =
            (Duration::from_secs_f64(failure.at), failure.until.map(Duration::from_secs_f64));
        map[link].outages.push(Outage { from, until });
    }
    Ok(())
}
