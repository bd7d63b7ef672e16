//! The description of a sweep that is stored with its numbers: scenario, map and assumptions.

use std::collections::HashSet;

use poolcache_topology::Role;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::deployment::Deployment;
use crate::scenario::Sensors;
use crate::workload::RequestLog;
use crate::world::World;
use crate::{Combination, Error, Scenario};

/// The size of the first run's map.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MapSummary {
    /// Nodes that the file or the generator gave.
    pub nodes: usize,
    /// Links that the file or the generator gave.
    pub links: usize,
    /// Nodes in the simulated network, including any hosts that were added.
    pub used_nodes: usize,
    /// Links in the simulated network, including those to added hosts.
    pub used_links: usize,
    /// Routers in the simulated network.
    pub routers: usize,
    /// Consumers in the simulated network.
    pub consumers: usize,
    /// Producers in the simulated network.
    pub producers: usize,
    /// How many pools the routers form.
    pub pools: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct DrawnNode {
    pub name: String,
    pub label: Option<String>,
    pub role: Role,
    /// The number and the name of the node's pool.
    pub pool: Option<(usize, String)>,
    pub at: (f32, f32),
}

/// The description of a sweep. It is the same in all of the sweep's shards.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Plan {
    version: String,
    /// A digest of the map and the logs.
    inputs: u64,
    pub title: String,
    /// The text of the scenario.
    pub scenario: String,
    pub runs: u32,
    pub combinations: Vec<Combination>,
    pub topology: MapSummary,
    pub notes: Vec<String>,
    /// The nodes of the first run's map. Empty unless detail was asked for.
    pub nodes: Vec<DrawnNode>,
    pub links: Vec<(usize, usize)>,
}

impl Plan {
    pub fn new(
        scenario: &Scenario,
        combinations: &[Combination],
        world: &World,
        log: Option<&RequestLog>,
        detail: bool,
    ) -> Result<Self, Error> {
        let map = &world.map;
        let mut notes = map.notes.clone();
        if scenario.topology.differs_between_runs() && scenario.run_count() > 1 {
            notes.push(
                "Each run draws a new map; sizes and the drawing are of the first.".to_owned(),
            );
        }
        notes.extend(log.map(|log| log.notes(world)).unwrap_or_default());
        let mut said = HashSet::new();
        for combination in combinations {
            let own = Deployment::plan(scenario, combination, world)?.notes(scenario, combination);
            notes.extend(own.into_iter().filter(|note| said.insert(note.clone())));
        }
        let (mut nodes, mut links, mut inputs) = (Vec::new(), Vec::new(), 0);
        if detail {
            let node = |(id, (x, y)): (poolcache_topology::NodeId, (f64, f64))| DrawnNode {
                name: map[id].name().to_owned(),
                label: map[id].label.clone(),
                role: map[id].role,
                pool: world.pool_of(id).zip(map[id].pool.clone()),
                at: (x as f32, y as f32),
            };
            nodes = map.ids().zip(map.layout()).map(node).collect();
            links =
                map.links().iter().map(|link| link.ends().map(|end| end.index()).into()).collect();
            // The digest is stored in shard files, so this `Debug` output must not change.
            let described = format!("{:?}{:?}", map.nodes(), map.links());
            let logs = log.map_or(0, RequestLog::digest)
                ^ scenario.sensors.as_ref().map_or(0, Sensors::digest);
            inputs = xxh3_64_with_seed(described.as_bytes(), logs);
        }
        Ok(Self {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            inputs,
            title: scenario.title.clone(),
            scenario: scenario.to_toml()?,
            runs: scenario.run_count(),
            combinations: combinations.to_vec(),
            topology: MapSummary {
                nodes: map.nodes_read,
                links: map.links_read,
                used_nodes: map.nodes().len(),
                used_links: map.links().len(),
                routers: map.with_role(Role::Router).count(),
                consumers: world.consumers.len(),
                producers: map.with_role(Role::Producer).count(),
                pools: world.pools.len(),
            },
            notes,
            nodes,
            links,
        })
    }

    /// The fields that must be equal for shards to merge. Node positions are left out, because
    /// their last bit may differ between machines.
    pub fn identity(&self) -> impl PartialEq {
        (&self.version, self.inputs, &self.scenario, self.runs, &self.combinations)
    }
}
