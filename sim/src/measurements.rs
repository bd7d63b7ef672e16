//! The raw numbers of a sweep or of one shard of it, and how shards are put together again.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use poolcache_topology::Role;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::deploy::Deployment;
use crate::metrics::{METRICS, Outcome};
use crate::workload::Log;
use crate::world::World;
use crate::{Combination, Error, Scenario, memory};

/// One of several equal parts of a sweep, written `I/N`.
///
/// `I` may count from 0 or from 1: `0/N` is the same part as `N/N`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    number: usize,
    of: usize,
}

impl Shard {
    pub(crate) fn has(self, job: usize) -> bool {
        job % self.of + 1 == self.number
    }

    /// A name for the file of its measurements.
    pub fn file_name(self) -> String {
        format!("shard-{}-of-{}.json", self.number, self.of)
    }
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.split_once('/').map(|(number, of)| (number.trim().parse(), of.trim().parse())) {
            Some((Ok(number), Ok(of))) if of > 0 && number <= of => {
                Ok(Self { number: if number == 0 { of } else { number }, of })
            }
            _ => Err(Error::new("write a shard as I/N, such as 3/8, with I at most N")),
        }
    }
}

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
pub(crate) struct NodeInfo {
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
    /// Of the map and the log.
    inputs: u64,
    pub title: String,
    /// The text of the scenario.
    pub scenario: String,
    pub runs: u32,
    pub combinations: Vec<Combination>,
    pub topology: MapSummary,
    pub notes: Vec<String>,
    /// Of the first run's map. Empty unless detail was asked for.
    pub nodes: Vec<NodeInfo>,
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
        for combination in combinations {
            let deployment = Deployment::plan(scenario, combination, world)?;
            let sensors = deployment.iot.notes(scenario, world);
            let supplied = sensors.into_iter().chain(deployment.supplies.notes.clone());
            for note in supplied.chain(deployment.notes(scenario, combination)) {
                if !notes.contains(&note) {
                    notes.push(note);
                }
            }
        }
        let (mut nodes, mut links, mut inputs) = (Vec::new(), Vec::new(), 0);
        if detail {
            let node = |(id, (x, y)): (poolcache_topology::NodeId, (f64, f64))| NodeInfo {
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
            inputs = xxh3_64_with_seed(described.as_bytes(), log.map_or(0, Log::digest));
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
    fn identity(&self) -> impl PartialEq {
        (&self.version, self.inputs, &self.scenario, self.runs, &self.combinations)
    }
}

/// The columns of [`Sample::nodes`].
pub(crate) const NODE_COLUMNS: [&str; 5] = ["interests", "data", "answered", "evictions", "copies"];
/// The columns of [`Sample::links`].
pub(crate) const LINK_COLUMNS: [&str; 3] = ["packets", "bytes", "dropped"];

/// The numbers of one run of one combination.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sample {
    /// The run times the number of combinations, plus the combination.
    pub job: usize,
    pub metrics: BTreeMap<String, f64>,
    /// Empty unless detail was asked for and the map is the first run's.
    pub nodes: Vec<[u64; NODE_COLUMNS.len()]>,
    pub links: Vec<[u64; LINK_COLUMNS.len()]>,
}

impl Sample {
    pub fn new(job: usize, outcome: &Outcome<'_>, detail: bool) -> Self {
        let metrics =
            METRICS.iter().filter_map(|m| Some((m.key.to_owned(), (m.measure)(outcome)?)));
        let nodes = outcome.loads.iter().zip(&outcome.stores).filter(|_| detail);
        let links = outcome.links.iter().filter(|_| detail);
        Self {
            job,
            metrics: metrics.collect(),
            nodes: nodes
                .map(|(l, s)| [l.interests, l.data, l.answered, s.evictions, s.names.len() as u64])
                .collect(),
            links: links.map(|link| [link.packets, link.bytes, link.dropped]).collect(),
        }
    }
}

/// Every run's numbers, of a whole sweep or of a shard. As JSON it is a shard's file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measurements {
    shard: Option<Shard>,
    pub(crate) plan: Plan,
    /// In the order of their jobs.
    pub(crate) samples: Vec<Sample>,
}

impl Measurements {
    pub(crate) fn new(plan: Plan, shard: Option<Shard>, samples: Vec<Sample>) -> Self {
        Self { shard, plan, samples }
    }

    /// Puts the files of a sweep's shards together. A folder stands for the shards' files in it.
    pub fn merge(paths: &[PathBuf]) -> Result<Self, Error> {
        let files =
            paths.iter().map(|path| shard_files(path)).collect::<Result<Vec<_>, _>>()?.concat();
        let (first, others) =
            files.split_first().ok_or(Error::new("there is no shard to merge"))?;
        let mut all = Self::read(first)?;
        for file in others {
            let part = Self::read(file)?;
            if part.plan.identity() != all.plan.identity() {
                let why = format!(
                    "its scenario, map, log or version differs from that of {}",
                    first.display()
                );
                return Err(Error::in_file(file, why));
            }
            all.samples.extend(part.samples);
        }
        all.samples.sort_by_key(|sample| sample.job);
        // A shard that is given twice does no harm, since it holds the same numbers.
        all.samples.dedup();
        Ok(all)
    }

    fn read(path: &Path) -> Result<Self, Error> {
        let text =
            poolcache_traces::text::read_to_string(path, (memory::available() / 8) as usize)?;
        let wrong = |why| Error::in_file(path, format!("not the output of `sim --shard`: {why}"));
        serde_json::from_str(&text).map_err(wrong)
    }

    /// Fails unless every run of every combination is here exactly once.
    pub(crate) fn check_complete(&self) -> Result<(), Error> {
        let jobs = self.plan.combinations.len().saturating_mul(self.plan.runs as usize);
        if self.samples.windows(2).any(|pair| pair[0].job == pair[1].job)
            || self.samples.len() > jobs
            || jobs == 0
        {
            return Err(Error::new(
                "the shards contradict each other; run them again with one build",
            ));
        }
        let absent = |&job: &usize| self.samples.get(job).is_none_or(|sample| sample.job != job);
        let Some(job) = (0..jobs).find(absent) else { return Ok(()) };
        let of = self.shard.map_or(1, |shard| shard.of.max(1));
        let (present, number) = (self.samples.len(), job % of + 1);
        Err(Error::new(format!(
            "shard {number}/{of} is missing: only {present} of {jobs} runs are here"
        )))
    }
}

fn shard_files(path: &Path) -> Result<Vec<PathBuf>, Error> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = Vec::new();
    for entry in path.read_dir().map_err(|why| Error::in_file(path, why))? {
        let entry = entry.map_err(|why| Error::in_file(path, why))?;
        if entry
            .file_name()
            .to_str()
            .is_some_and(|name| name.starts_with("shard-") && name.ends_with(".json"))
        {
            files.push(entry.path());
        }
    }
    if files.is_empty() {
        return Err(Error::in_file(path, "this folder holds no file named shard-*.json"));
    }
    files.sort();
    Ok(files)
}
