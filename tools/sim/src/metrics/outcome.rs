//! What the observer has at the end of a run, and the sums and means that metrics are made of.

use crate::network::Traffic;
use crate::observer::{AnswerSums, NodeLoad, RequestCounts, RouterStats};
use crate::sensors::SensorStats;
use crate::world::World;

/// The cache cost divides by 1 - utilisation, so utilisation is capped at this value.
const MAX_UTILISATION: f64 = 0.99;

/// Everything that the observer saw in one run.
pub(crate) struct Outcome<'a> {
    pub world: &'a World,
    /// From the end of the warm-up to the last request.
    pub seconds: f64,
    pub counts: RequestCounts,
    /// By node.
    pub loads: Vec<NodeLoad>,
    /// By node.
    pub routers: Vec<RouterStats>,
    /// By link, both directions together.
    pub links: Vec<Traffic>,
    pub control: Traffic,
    pub sensors: Option<SensorStats>,
    /// The run was stopped before its last request.
    pub is_cut_short: bool,
}

pub(crate) fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / f64::from(count))
}

pub(crate) fn mean_latency(answers: AnswerSums) -> Option<f64> {
    (answers.count > 0).then(|| answers.latency_ms / answers.count as f64)
}

/// How many packets these routers' caches hold, and how many distinct names.
fn count_copies<'a>(routers: impl Iterator<Item = &'a RouterStats>) -> (u64, u64) {
    let mut names: Vec<u64> = routers.flat_map(|router| &router.names).copied().collect();
    let copies = names.len();
    names.sort_unstable();
    names.dedup();
    (copies as u64, names.len() as u64)
}

impl Outcome<'_> {
    pub fn hits(&self) -> u64 {
        self.counts.from_caches + self.counts.aggregated
    }

    /// The share of requests that were given up. If sensors move, the thesis's definition applies
    /// instead: the share of consumers' Interests, with retransmissions, that brought no Data.
    pub fn loss_ratio(&self) -> Option<f64> {
        let moves = self.sensors.as_ref().is_some_and(|sensors| sensors.has_movement);
        let repeated = if moves { self.counts.retransmissions } else { 0 };
        ratio(self.counts.given_up + repeated, self.counts.requests + repeated)
    }

    pub fn floods(&self) -> u64 {
        self.routers.iter().map(|router| router.floods).sum()
    }

    pub fn share(&self, count: u64) -> Option<f64> {
        ratio(count, self.counts.requests)
    }

    pub fn rate(&self, count: f64) -> Option<f64> {
        (self.seconds > 0.0).then(|| count / self.seconds)
    }

    pub fn total(&self, part: fn(&Traffic) -> u64) -> u64 {
        self.links.iter().map(part).sum()
    }

    /// The mean over consumers of each one's own mean, as in the PoolCache paper's equations 3 and 4.
    pub fn over_consumers(&self, sum: fn(&AnswerSums) -> f64) -> Option<f64> {
        let active = self.counts.answers.iter().filter(|answers| answers.count > 0);
        mean(active.map(|answers| sum(answers) / answers.count as f64))
    }

    pub fn latency_ms(&self) -> Option<f64> {
        let add = |all: AnswerSums, one: &AnswerSums| AnswerSums {
            count: all.count + one.count,
            latency_ms: all.latency_ms + one.latency_ms,
            ..all
        };
        mean_latency(self.counts.answers.iter().fold(AnswerSums::default(), add))
    }

    pub fn redundancy(&self) -> u64 {
        let pools = self.world.pools.iter();
        let counts =
            pools.map(|pool| count_copies(pool.members.iter().map(|m| &self.routers[m.index()])));
        counts.map(|(copies, names)| copies - names).sum()
    }

    pub fn diversity(&self) -> Option<f64> {
        let (copies, names) = count_copies(self.routers.iter());
        ratio(names, copies)
    }

    pub fn copies(&self, in_pool: fn(Option<usize>) -> bool) -> u64 {
        let nodes = self.world.map.ids().filter(|&node| in_pool(self.world.pool_of(node)));
        nodes.map(|node| self.routers[node.index()].names.len() as u64).sum()
    }

    pub fn caches(&self) -> impl Iterator<Item = (&RouterStats, &NodeLoad)> {
        let nodes = self.routers.iter().zip(&self.loads);
        nodes.filter(|(router, _)| router.insertions > 0 || !router.names.is_empty())
    }

    /// The third and fourth terms of the thesis's equation 4.3, summed over the caches in use.
    pub fn storage_cost(&self) -> f64 {
        let cost =
            |part, whole| 2.0 / (1.0 - ratio(part, whole).unwrap_or(0.0).min(MAX_UTILISATION));
        let both = |(router, load): (&RouterStats, &NodeLoad)| {
            cost(router.insertions, load.data) + cost(router.evictions, router.insertions)
        };
        self.caches().map(both).sum()
    }

    pub fn busiest_router(&self) -> Option<f64> {
        let routers = self.world.map.with_role(poolcache_topology::Role::Router);
        self.rate(routers.map(|router| self.loads[router.index()].interests).max()? as f64)
    }

    /// The Interest rate at a pool's busiest member. It is averaged over pools, so that it does not
    /// grow with their number.
    pub fn busiest_member(&self) -> Option<f64> {
        let pools = self.world.pools.iter();
        let busiest =
            pools.filter_map(|p| p.members.iter().map(|m| self.loads[m.index()].interests).max());
        self.rate(mean(busiest.map(|interests| interests as f64))?)
    }

    pub fn member_hit_share(&self) -> Option<f64> {
        mean(self.world.pools.iter().filter_map(|pool| {
            let hits = || pool.members.iter().map(|member| self.loads[member.index()].answered);
            ratio(hits().max()?, hits().sum())
        }))
    }
}
