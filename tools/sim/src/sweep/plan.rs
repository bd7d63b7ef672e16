//! What a sweep is about: its scenario, its map and what was assumed.

use std::collections::HashSet;

use poolcache_topology::Role;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::deployment::Deployment;
use crate::scenario::Sensors;
use crate::workload::Log;
use crate::world::World;
use crate::{Combination, Error, Scenario};

/// The size of the first run's map.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MapSummary {
    /// As read from the file or generated.
    pub nodes: usize,
    /// As read from the file or generated.
    pub links: usize,
    /// In the simulated network, with any hosts that were added.
    pub used_nodes: usize,
    /// In the simulated network, with those to any hosts that were added.
    pub used_links: usize,
    /// Of the nodes in use.
    pub routers: usize,
    /// Of the nodes in use.
    pub consumers: usize,
    /// Of the nodes in use.
    pub producers: usize,
    /// How many pools the routers form.
    pub pools: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct DrawnNode {
    pub name: String,
    pub label: Option<String>,
    pub role: Role,
    /// Its number and name.
    pub pool: Option<(usize, String)>,
    pub at: (f32, f32),
}

/// What a sweep is about. All of its shards have the same.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Plan {
    version: String,
    /// Of the map and the logs.
    inputs: u64,
    pub title: String,
    /// The text of the scenario.
    pub scenario: String,
    pub runs: u32,
    pub combinations: Vec<Combination>,
    pub topology: MapSummary,
    pub notes: Vec<String>,
    /// Of the first run's map. Empty unless detail was asked for.
    pub nodes: Vec<DrawnNode>,
    pub links: Vec<(usize, usize)>,
}

impl Plan {
    pub fn new(
        scenario: &Scenario,
        combinations: &[Combination],
        world: &World,
        log: Option<&Log>,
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
            let described = format!("{:?}{:?}", map.nodes(), map.links());
            let logs =
                log.map_or(0, Log::digest) ^ scenario.sensors.as_ref().map_or(0, Sensors::digest);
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

    /// What tells the shards of one sweep from others. Drawings may differ in their last bit.
    pub fn identity(&self) -> impl PartialEq {
        (&self.version, self.inputs, &self.scenario, self.runs, &self.combinations)
    }
}
