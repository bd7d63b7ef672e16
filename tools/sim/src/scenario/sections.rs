//! The tables of a scenario file.

use std::path::PathBuf;

use poolcache_dataplane::Capacity;
use poolcache_topology::{Generator, Geometric, Grid, Line, Pools, Systems, TransitStub, Tree};
use serde::{Deserialize, Serialize};

use super::values::{Size, one_or_many};

/// `[topology]`: a file or one generator. With neither, the default transit-stub network.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Map {
    /// A GraphML, Mini-NDN, ndnSIM or Rocketfuel map.
    pub file: Option<PathBuf>,
    /// The text of such a file, given inline.
    pub text: Option<String>,
    /// How many consumers, where the map names none.
    pub consumers: Option<usize>,
    /// How many producers, where the map names none.
    pub producers: Option<usize>,
    /// How the routers are grouped into pools.
    pub pools: Pools,
    /// The most members of an automatic pool.
    pub pool_size: usize,
    /// Whether a random generator draws a new map for each run.
    pub redraw: bool,
    /// `[topology.transit-stub]`.
    #[serde(rename = "transit-stub")]
    pub transit_stub: Option<TransitStub>,
    /// `[topology.tree]`.
    pub tree: Option<Tree>,
    /// `[topology.line]`.
    pub line: Option<Line>,
    /// `[topology.grid]`.
    pub grid: Option<Grid>,
    /// `[topology.geometric]`.
    pub geometric: Option<Geometric>,
    /// `[topology.systems]`.
    pub systems: Option<Systems>,
}

impl Default for Map {
    fn default() -> Self {
        Self {
            file: None,
            text: None,
            consumers: None,
            producers: None,
            pools: Pools::Given,
            pool_size: 6,
            redraw: true,
            transit_stub: None,
            tree: None,
            line: None,
            grid: None,
            geometric: None,
            systems: None,
        }
    }
}

impl Map {
    pub(crate) fn generators(&self) -> impl Iterator<Item = Generator> {
        let tables = [
            self.transit_stub.clone().map(Generator::TransitStub),
            self.tree.clone().map(Generator::Tree),
            self.line.clone().map(Generator::Line),
            self.grid.clone().map(Generator::Grid),
            self.geometric.clone().map(Generator::Geometric),
            self.systems.clone().map(Generator::Systems),
        ];
        tables.into_iter().flatten()
    }

    /// The map's generator, unless the map is given as a file or as text.
    pub(crate) fn generator(&self) -> Option<Generator> {
        let usual = || Generator::TransitStub(TransitStub::default());
        (self.file.is_none() && self.text.is_none())
            .then(|| self.generators().next().unwrap_or_else(usual))
    }

    pub(crate) fn differs_between_runs(&self) -> bool {
        self.redraw
            && matches!(
                self.generator(),
                Some(Generator::TransitStub(_) | Generator::Geometric(_) | Generator::Systems(_))
            )
    }
}

/// `[links]`: what is given here replaces the map's own values on every link between routers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Links {
    /// Like `"100Mbps"`.
    pub bandwidth: Option<String>,
    /// The probability that a packet is lost on one link.
    pub loss: Option<f64>,
    /// Packets that may wait for a link that has a bandwidth.
    pub queue: Option<u32>,
    /// How long routing takes to follow a link that fails or recovers.
    pub reroute_ms: f64,
}

impl Default for Links {
    fn default() -> Self {
        Self { bandwidth: None, loss: None, queue: None, reroute_ms: 1000.0 }
    }
}

/// `[[failure]]`: a link that carries nothing for a time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Failure {
    /// The nodes at its ends.
    pub link: [String; 2],
    /// When it fails, in seconds.
    pub at: f64,
    /// When it recovers, in seconds. `None` for never.
    pub until: Option<f64>,
}

/// `[[pool]]`: routers that act as one cache.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PoolMembers {
    /// The routers.
    pub members: Vec<String>,
    /// Each member's share of the names. Equal if left out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub weights: Vec<f64>,
}

/// `[workload]`: who asks for what, and when.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Workload {
    /// A request log to play in place of generated requests.
    pub trace: Option<PathBuf>,
    /// The format of the trace, if it cannot be detected from the content.
    pub format: Option<String>,
    /// The key column of a trace that is a table.
    pub name_column: Option<String>,
    /// Fetch each object of a trace in segments of this many bytes, by its logged size.
    pub segment_bytes: Option<u64>,
    /// How many objects there are.
    pub names: u64,
    /// Zipf's exponent; 0 is uniform.
    #[serde(deserialize_with = "one_or_many")]
    pub alpha: Vec<f64>,
    /// Objects that each consumer asks for in a second, as a Poisson process.
    pub rate: f64,
    /// Seconds during which requests count.
    pub duration: Option<f64>,
    /// How many objects are asked for after the warm-up. 20,000 if there is no duration or trace.
    pub requests: Option<u64>,
    /// Seconds before requests begin to count.
    pub warmup: f64,
    /// Segments of each object.
    pub segments: u32,
    /// Segments of one object that a consumer asks for at once.
    pub window: u32,
    /// Bytes of content in each Data packet.
    pub payload: usize,
    /// How long a consumer waits before it retransmits. The default follows from the map's delays.
    pub timeout_ms: Option<u64>,
    /// How many times a consumer retransmits before it gives up.
    pub retries: u32,
}

impl Default for Workload {
    fn default() -> Self {
        Self {
            trace: None,
            format: None,
            name_column: None,
            segment_bytes: None,
            names: 10_000,
            alpha: vec![0.8],
            rate: 1.0,
            duration: None,
            requests: None,
            warmup: 0.0,
            segments: 1,
            window: 4,
            payload: 100,
            timeout_ms: None,
            retries: 10,
        }
    }
}

impl Workload {
    /// How many objects are asked for after the warm-up, at most.
    pub(crate) fn request_limit(&self) -> u64 {
        let unbounded = self.duration.is_none() && self.trace.is_none();
        self.requests.unwrap_or(if unbounded { 20_000 } else { u64::MAX })
    }
}

/// Which routers cooperate, under a scheme that needs a domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Domains {
    /// `All` on a map of up to 64 routers, otherwise `Pools`.
    Auto,
    /// Every router that has a cache.
    All,
    /// The members of each pool.
    Pools,
}

/// `[needs]`: what is given to the schemes and policies that ask for it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Needs {
    /// Which routers cooperate.
    pub domain: Domains,
    /// The router that decides for its domain. By default the most central member.
    pub controller: Option<String>,
    /// For schemes that need segments: how many each object is cut into, if the workload has none.
    pub segments: u32,
    /// For schemes that need versions: whether content changes, if the scenario has no sensors.
    pub versions: bool,
    /// The prefixes that the policy `p-mdmr` keeps before others.
    pub prefer: Vec<String>,
}

impl Default for Needs {
    fn default() -> Self {
        let (domain, prefer) = (Domains::Auto, Vec::new());
        Self { domain, controller: None, segments: 4, versions: true, prefer }
    }
}

/// Which routers have a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CacheRouters {
    /// Every router.
    All,
    /// The members of pools.
    Pools,
    /// The routers that have a consumer.
    Edge,
}

/// `[cache]`: the setups to compare.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Caches {
    /// Schemes, each with any parameters: `poolcache:near=2`.
    #[serde(deserialize_with = "one_or_many")]
    pub scheme: Vec<String>,
    /// Replacement policies.
    #[serde(deserialize_with = "one_or_many")]
    pub policy: Vec<String>,
    /// Sizes of one router's cache.
    #[serde(deserialize_with = "one_or_many")]
    pub capacity: Vec<Size>,
    /// Which routers have a cache.
    pub routers: CacheRouters,
    /// Whether a scheme that uses only some caches gets the storage of the others too.
    pub equal_budget: bool,
}

impl Default for Caches {
    fn default() -> Self {
        let schemes =
            ["poolcache", "lce", "lcd", "probcache", "betweenness", "edge", "consumer-cache"];
        Self {
            scheme: schemes.map(str::to_owned).into(),
            policy: vec!["lru".to_owned()],
            capacity: vec![Size(Capacity::Packets(100))],
            routers: CacheRouters::All,
            equal_budget: false,
        }
    }
}
