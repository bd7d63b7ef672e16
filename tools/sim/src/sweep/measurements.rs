//! The raw numbers of a sweep, or of one shard of it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Shard;
use crate::metrics::METRICS;
use crate::metrics::outcome::Outcome;
use crate::sweep::plan::Plan;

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
    pub(crate) shard: Option<Shard>,
    pub(crate) plan: Plan,
    /// In the order of their jobs.
    pub(crate) samples: Vec<Sample>,
    /// A file cannot claim this, so a merge always checks that every run is there.
    #[serde(skip)]
    pub(crate) is_interrupted: bool,
}

impl Measurements {
    /// Whether the sweep was stopped before its end.
    pub fn is_interrupted(&self) -> bool {
        self.is_interrupted
    }

    /// The runs of the combination at `place`, each with its number from 1.
    pub(crate) fn runs_of(&self, place: usize) -> impl Iterator<Item = (u32, &Sample)> {
        (0..self.plan.runs).filter_map(move |run| {
            let job = run as usize * self.plan.combinations.len() + place;
            let at = self.samples.binary_search_by_key(&job, |sample| sample.job).ok()?;
            Some((run + 1, &self.samples[at]))
        })
    }
}
