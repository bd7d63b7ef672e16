//! The raw numbers of a sweep or of one shard, and the merging of shard files.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::plan::Plan;
use crate::metrics::{METRICS, Outcome};
use crate::{Error, Shard, memory};

/// The columns of [`Sample::nodes`].
pub(crate) const NODE_COLUMNS: [&str; 5] = ["interests", "data", "answered", "evictions", "copies"];
/// The columns of [`Sample::links`].
pub(crate) const LINK_COLUMNS: [&str; 3] = ["packets", "bytes", "dropped"];

/// The numbers of one run of one combination.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sample {
    /// The job's number: `run * combinations + combination`.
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
        let nodes = outcome.loads.iter().zip(&outcome.routers).filter(|_| detail);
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
    pub(crate) shard: Option<Shard>,
    pub(crate) plan: Plan,
    /// In the order of their jobs.
    pub(crate) samples: Vec<Sample>,
    /// Never read from a file, so a merge always checks that every run is there.
    #[serde(skip)]
    pub(crate) is_interrupted: bool,
}

impl Measurements {
    /// Whether the sweep was stopped before its end.
    pub fn is_interrupted(&self) -> bool {
        self.is_interrupted
    }

    /// The runs of the combination at `index`, each with its number from 1.
    pub(crate) fn runs_of(&self, index: usize) -> impl Iterator<Item = (u32, &Sample)> {
        (0..self.plan.runs).filter_map(move |run| {
            let job = run as usize * self.plan.combinations.len() + index;
            let at = self.samples.binary_search_by_key(&job, |sample| sample.job).ok()?;
            Some((run + 1, &self.samples[at]))
        })
    }

    /// Merges the files of a sweep's shards. A folder stands for the shard files in it.
    pub fn merge(paths: &[PathBuf]) -> Result<Self, Error> {
        let files =
            paths.iter().map(|path| shard_files(path)).collect::<Result<Vec<_>, _>>()?.concat();
        let (first, others) =
            files.split_first().ok_or_else(|| Error::new("there is no shard to merge"))?;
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
        let limit = memory::available() / 8;
        let file = File::open(path).map_err(|why| Error::in_file(path, why))?;
        let mut file = BufReader::new(file.take(limit));
        serde_json::from_reader(&mut file).map_err(|why| match file.get_ref().limit() {
            0 => Error::in_file(
                path,
                format!("it is longer than {limit} bytes, an eighth of the free memory"),
            ),
            _ => Error::in_file(path, format!("not the output of `sim --shard`: {why}")),
        })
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
