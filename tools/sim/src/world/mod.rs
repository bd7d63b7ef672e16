//! A map made ready for runs: its hosts, pools, origins of content and routes.

mod map;
pub(crate) mod routes;

use std::collections::HashMap;
use std::sync::OnceLock;

use poolcache_dataplane::scheme::SchemeKind;
use poolcache_topology::{NodeId, Pool, Role, Topology};
use poolcache_wire::{Component, Name, NameBuf};

use crate::memory::MapSize;
use crate::network::Ports;
use crate::world::routes::{Routes, Ways};
use crate::{Error, Scenario};

/// Betweenness takes about so many steps as routers times links, and this many take some minutes.
const MAX_BETWEENNESS_STEPS: f64 = 1e11;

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
        let map = crate::world::map::prepare(scenario, run, memory)?;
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
        MapSize { prefixes: origins.len() as f64, ..MapSize::of(&map) }.check(memory)?;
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

    /// Writes the name of a generated object, and returns its origin.
    #[inline]
    pub fn name_object(&self, object: u64, name: &mut NameBuf) -> usize {
        let origin = (object % self.origins.len() as u64) as usize;
        name.append(self.origins[origin].prefix.as_name());
        name.push(Component::generic(itoa::Buffer::new().format(object)));
        origin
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

    /// Refuses a map on which a scheme would wait for [`betweenness`](Self::betweenness) for hours.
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
