//! Scenario files: everything that decides a simulation's results.

mod check;
pub(crate) mod combination;
mod presets;
mod sections;
mod sensors;
mod values;

use std::path::Path;

use poolcache_dataplane::scheme::{Params, SchemeKind};
use poolcache_text::UnknownName;
use serde::{Deserialize, Serialize};

pub use presets::{PRESETS, Preset};
pub use sections::{
    CacheRouters, Caches, Domains, Failure, Links, Map, Needs, PoolMembers, Workload,
};
pub use sensors::{Energy, Movement, Sensors};
pub use values::Size;

use crate::Error;

const MAX_FILE: usize = 16 << 20;

/// A network, a workload and the caching setups to compare on them. Every combination of the values
/// in its lists is run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Scenario {
    /// The title of the report.
    pub title: String,
    /// How often each combination is run. By default 3, or once with a trace.
    pub runs: Option<u32>,
    /// The seed of every random choice.
    pub seed: u64,
    /// How routers judge that Data is stale.
    #[serde(deserialize_with = "values::one_or_many")]
    pub freshness: Vec<String>,
    /// How the network follows producers that move.
    #[serde(deserialize_with = "values::one_or_many")]
    pub mobility: Vec<String>,
    /// The map.
    pub topology: Map,
    /// Properties of every link between routers.
    pub links: Links,
    /// The requests.
    pub workload: Workload,
    /// Sensors in place of fixed content.
    pub sensors: Option<Sensors>,
    /// The setups to compare.
    pub cache: Caches,
    /// What is given to the schemes that ask for it.
    pub needs: Needs,
    /// Pools listed by their members. They replace any that the map has.
    #[serde(rename = "pool", skip_serializing_if = "Vec::is_empty")]
    pub pools: Vec<PoolMembers>,
    /// Scheduled failures of links.
    #[serde(rename = "failure", skip_serializing_if = "Vec::is_empty")]
    pub failures: Vec<Failure>,
    /// A program's own schemes, which `cache.scheme` may name beside the built-in ones.
    #[serde(skip)]
    pub own_schemes: Vec<SchemeKind>,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            title: "Simulation".to_owned(),
            runs: None,
            seed: 1,
            freshness: vec!["none".to_owned()],
            mobility: vec!["none".to_owned()],
            topology: Map::default(),
            links: Links::default(),
            workload: Workload::default(),
            sensors: None,
            cache: Caches::default(),
            needs: Needs::default(),
            pools: Vec::new(),
            failures: Vec::new(),
            own_schemes: Vec::new(),
        }
    }
}

impl Scenario {
    /// Reads the text of a scenario file.
    pub fn parse(text: &str) -> Result<Self, Error> {
        toml::from_str(text).map_err(|error| {
            let before =
                &text.as_bytes()[..error.span().map_or(0, |span| span.start.min(text.len()))];
            let line = before.iter().filter(|&&byte| byte == b'\n').count() + 1;
            Error::new(format!("line {line}: {}", with_nearest(error.message())))
        })
    }

    /// Reads a scenario file. A relative path in it is looked up in the file's folder, and then in
    /// the current directory.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let text = poolcache_traces::text::read_to_string(path, MAX_FILE)?;
        if text.trim().is_empty() {
            return Err(Error::in_file(
                path,
                "the file is empty; `--preset NAME --print` gives a start",
            ));
        }
        let mut scenario = Self::parse(&text).map_err(|error| {
            let hint = if poolcache_topology::parse(&text).is_ok() {
                "; for a map, use --topology"
            } else {
                ""
            };
            Error::in_file(path, format!("{error}{hint}"))
        })?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let log = scenario.sensors.as_mut().and_then(|sensors| sensors.log.as_mut());
        let files = [scenario.topology.file.as_mut(), scenario.workload.trace.as_mut(), log];
        for file in files.into_iter().flatten() {
            // A scenario that was printed or saved has its paths as they were typed.
            let as_typed = file == Path::new("-") || file.exists() && !folder.join(&file).exists();
            if !as_typed {
                *file = folder.join(&file);
            }
        }
        Ok(scenario)
    }

    /// The text of a file that gives this scenario, with every default written out.
    pub fn to_toml(&self) -> Result<String, Error> {
        toml::to_string(self)
            .map(|text| poolcache_text::plain_lines(&text))
            .map_err(|error| Error::new(format!("cannot write the scenario: {error}")))
    }

    /// Uses the map in `file`, and drops the settings that applied only to the previous map.
    pub fn use_map(&mut self, file: &Path) {
        if self.topology.file.is_none() {
            (self.topology.consumers, self.topology.producers) = (None, None);
        }
        let Map { consumers, producers, pools, pool_size, .. } = self.topology;
        let file = Some(file.to_owned());
        self.topology = Map { file, consumers, producers, pools, pool_size, ..Map::default() };
    }

    /// Plays the whole of a request log in place of generated requests.
    pub fn use_trace(&mut self, file: &Path) {
        if self.workload.trace.is_none() {
            (self.workload.duration, self.workload.requests) = (None, None);
            self.workload.segments = 1;
        }
        self.workload.trace = Some(file.to_owned());
    }

    /// Looks up a scheme written as `name` or `name:parameter=value:parameter=value`.
    pub(crate) fn find_scheme(&self, text: &str) -> Result<(SchemeKind, Params), Error> {
        SchemeKind::parse(text, &self.own_schemes).map_err(Error::new)
    }

    pub(crate) fn run_count(&self) -> u32 {
        self.runs.unwrap_or(if self.workload.trace.is_some() { 1 } else { 3 })
    }
}

/// Replaces serde's list of every allowed key or value with the nearest match.
fn with_nearest(message: &str) -> String {
    let what = match message.split(" `").next() {
        Some("unknown field") => "key",
        Some("unknown variant") => "value",
        _ => return poolcache_text::shortened(message.trim().replace('\n', "; ")),
    };
    let mut quoted = message.split('`').skip(1).step_by(2);
    UnknownName::new(what, quoted.next().unwrap_or_default(), quoted).to_string()
}
