//! What is measured in a run. A new metric is one line of [`METRICS`].

use crate::network::Traffic;
use crate::tally::{Answers, Counts, Load};
use crate::world::World;

/// The thesis's cost has 1 - utilisation as a divisor, so utilisation counts as at most this.
const MAX_UTILISATION: f64 = 0.99;

/// What one router's cache did after the warm-up, and holds at the end.
#[derive(Clone, Debug, Default)]
pub(crate) struct Store {
    pub insertions: u64,
    pub evictions: u64,
    /// Packets that it sent to find producers that move.
    pub floods: u64,
    /// Data that nobody waited for any more.
    pub duplicates: u64,
    /// Packets that the engine dropped for other reasons.
    pub drops: u64,
    /// Hashes of the names.
    pub names: Vec<u64>,
}

/// Everything that the observer saw in one run.
pub(crate) struct Outcome<'a> {
    pub world: &'a World,
    /// From the end of the warm-up to the last request.
    pub seconds: f64,
    pub counts: Counts,
    /// By node.
    pub loads: Vec<Load>,
    /// By node.
    pub stores: Vec<Store>,
    /// By link, both directions together.
    pub links: Vec<Traffic>,
    pub control: Traffic,
    pub sensors: Option<crate::iot::Measures>,
}

/// A number that every run yields.
#[derive(Clone, Copy, Debug)]
pub struct Metric {
    /// Its name in JSON and CSV.
    pub key: &'static str,
    /// Its name for people, with its unit.
    pub label: &'static str,
    pub(crate) show: Show,
    /// `None` where the run has nothing to measure it on.
    pub(crate) measure: fn(&Outcome<'_>) -> Option<f64>,
}

/// Where a metric appears, beside JSON, CSV and the report's full table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Show {
    /// In the terminal's table, and plotted.
    Always,
    /// The same, if it is not 0 for every combination.
    IfAny,
    Plotted,
    Listed,
}

const fn metric(
    key: &'static str,
    label: &'static str,
    show: Show,
    measure: fn(&Outcome<'_>) -> Option<f64>,
) -> Metric {
    Metric { key, label, show, measure }
}

use Show::{Always, IfAny, Listed, Plotted};

/// Every metric, in the order of the reports.
#[rustfmt::skip]
pub const METRICS: &[Metric] = &[
    metric("requests", "Requests", Listed, |o| number(o.counts.requests)),
    metric("hits", "Hits", Listed, |o| number(o.hits())),
    metric("hit_ratio", "Hit ratio", Always, |o| o.share(o.hits())),
    metric("server_hit_ratio", "Server hit ratio", Plotted, |o| o.share(o.counts.from_producers)),
    metric("edge_hit_ratio", "Edge hit ratio", Always, |o| o.share(o.counts.at_edge)),
    metric("aggregated_ratio", "Of which joined", IfAny, |o| o.share(o.counts.joined)),
    metric("latency_ms", "Latency, ms", Always, |o| o.over_consumers(|a| a.latency_ms)),
    metric("request_latency_ms", "Latency over all requests, ms", Listed, |o| o.latency_ms()),
    metric("object_latency_ms", "Object latency, ms", IfAny, |o| mean_latency(o.counts.objects)),
    metric("hop_reduction", "Hop reduction", Always, |o| Some(1.0 - o.over_consumers(|a| a.hop_share)?)),
    metric("stretch", "Stretch", Always, |o| ratio(o.counts.hops, o.counts.producer_hops)),
    metric("evictions", "Evictions", Always, |o| number(o.stores.iter().map(|s| s.evictions).sum())),
    metric("redundancy", "Redundancy", Plotted, |o| number(o.redundancy())),
    metric("diversity", "Diversity", Plotted, |o| o.diversity()),
    metric("copies", "Copies held", Listed, |o| number(o.copies(|_| true))),
    metric("copies_outside_pools", "Copies outside pools", Listed, |o| number(o.copies(|pool| pool.is_none()))),
    metric("caches_used", "Caches used", Listed, |o| number(o.caches().count() as u64)),
    metric("cache_cost", "Cache cost", Plotted, |o| Some(o.latency_ms()? + o.storage_cost())),
    metric("link_load_mean", "Mean link load, B/s", Plotted, |o| o.rate(o.total(|l| l.bytes) as f64 / o.links.len() as f64)),
    metric("link_load_max", "Busiest link, B/s", Plotted, |o| o.rate(o.links.iter().map(|l| l.bytes).max()? as f64)),
    metric("node_load_max", "Busiest router, Interests/s", Plotted, |o| o.busiest_router()),
    metric("member_load_max", "Busiest pool member, Interests/s", Plotted, |o| o.busiest_member()),
    metric("member_hit_share", "Busiest member's share of its pool's hits", Plotted, |o| o.member_hit_share()),
    metric("loss_ratio", "Loss ratio", IfAny, |o| o.loss_ratio()),
    metric("unanswered_ratio", "Requests given up", Listed, |o| o.share(o.counts.given_up)),
    metric("wrong_answers", "Wrong answers", IfAny, |o| number(o.counts.wrong)),
    metric("retransmissions", "Retransmissions", IfAny, |o| number(o.counts.retransmissions)),
    metric("nacks", "Nacks to consumers", Listed, |o| number(o.counts.nacks)),
    metric("packets", "Packets on links", Listed, |o| number(o.total(|l| l.packets))),
    metric("link_drops", "Packets lost on links", Listed, |o| number(o.total(|l| l.dropped))),
    metric("duplicate_data", "Data that came twice", Listed, |o| number(o.stores.iter().map(|s| s.duplicates).sum())),
    metric("router_drops", "Packets dropped by routers", Listed, |o| number(o.stores.iter().map(|s| s.drops).sum())),
    metric("signalling_ratio", "Signalling ratio", IfAny, |o| ratio(o.control.packets + o.floods(), o.total(|l| l.packets)).map(|share| share.min(1.0))),
    metric("signalling_bytes", "Signalling, bytes", Listed, |o| number(o.control.bytes)),
    metric("flood_ratio", "Of which floods", Listed, |o| o.sensors.as_ref().and(ratio(o.floods(), o.total(|l| l.packets)))),
    metric("validity", "Validity", Always, |o| o.sensors.as_ref().and_then(|s| ratio(s.valid_cached, s.cached).or(ratio(s.valid_answers, s.answers)))),
    metric("validity_overall", "Validity of all answers", Listed, |o| o.sensors.as_ref().and_then(|s| ratio(s.valid_answers, s.answers))),
    metric("age_s", "Age of data, s", Plotted, |o| o.sensors.as_ref().filter(|s| s.answers > 0).map(|s| s.age_seconds / s.answers as f64)),
    metric("wake_ups", "Sensor wake-ups", Plotted, |o| number(o.sensors.as_ref()?.wake_ups)),
    metric("energy_mj", "Sensor energy, mJ", Always, |o| Some(o.sensors.as_ref()?.energy_mj())),
    metric("radio_energy_mj", "Energy of all links, mJ", Plotted, |o| Some(o.sensors.as_ref()?.radio_mj(o.total(|l| l.bytes)))),
];

fn number(count: u64) -> Option<f64> {
    Some(count as f64)
}

fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / f64::from(count))
}

fn mean_latency(answers: Answers) -> Option<f64> {
    (answers.count > 0).then(|| answers.latency_ms / answers.count as f64)
}

/// How many copies the stores hold, and of how many names.
fn census<'a>(stores: impl Iterator<Item = &'a Store>) -> (u64, u64) {
    let mut names: Vec<u64> = stores.flat_map(|store| &store.names).copied().collect();
    let copies = names.len();
    names.sort_unstable();
    names.dedup();
    (copies as u64, names.len() as u64)
}

impl Outcome<'_> {
    fn hits(&self) -> u64 {
        self.counts.from_caches + self.counts.joined
    }

    /// Where sensors move it is the thesis's: the share of consumers' Interests that brought nothing.
    fn loss_ratio(&self) -> Option<f64> {
        let moves = self.sensors.as_ref().is_some_and(|sensors| sensors.has_movement);
        let repeated = if moves { self.counts.retransmissions } else { 0 };
        ratio(self.counts.given_up + repeated, self.counts.requests + repeated)
    }

    fn floods(&self) -> u64 {
        self.stores.iter().map(|store| store.floods).sum()
    }

    fn share(&self, count: u64) -> Option<f64> {
        ratio(count, self.counts.requests)
    }

    pub fn rate(&self, count: f64) -> Option<f64> {
        (self.seconds > 0.0).then(|| count / self.seconds)
    }

    fn total(&self, part: fn(&Traffic) -> u64) -> u64 {
        self.links.iter().map(part).sum()
    }

    /// The mean over consumers of each one's own mean, as in the PoolCache paper's equations 3 and 4.
    fn over_consumers(&self, sum: fn(&Answers) -> f64) -> Option<f64> {
        let active = self.counts.answers.iter().filter(|answers| answers.count > 0);
        mean(active.map(|answers| sum(answers) / answers.count as f64))
    }

    fn latency_ms(&self) -> Option<f64> {
        let add = |all: Answers, one: &Answers| Answers {
            count: all.count + one.count,
            latency_ms: all.latency_ms + one.latency_ms,
            ..all
        };
        mean_latency(self.counts.answers.iter().fold(Answers::default(), add))
    }

    fn redundancy(&self) -> u64 {
        let pools = self.world.pools.iter();
        let counts = pools.map(|pool| census(pool.members.iter().map(|m| &self.stores[m.index()])));
        counts.map(|(copies, names)| copies - names).sum()
    }

    fn diversity(&self) -> Option<f64> {
        let (copies, names) = census(self.stores.iter());
        ratio(names, copies)
    }

    fn copies(&self, in_pool: fn(Option<usize>) -> bool) -> u64 {
        let nodes = self.world.map.ids().filter(|&node| in_pool(self.world.pool_of(node)));
        nodes.map(|node| self.stores[node.index()].names.len() as u64).sum()
    }

    fn caches(&self) -> impl Iterator<Item = (&Store, &Load)> {
        let nodes = self.stores.iter().zip(&self.loads);
        nodes.filter(|(store, _)| store.insertions > 0 || !store.names.is_empty())
    }

    /// The third and fourth terms of the thesis's equation 4.3, summed over the caches in use.
    fn storage_cost(&self) -> f64 {
        let cost =
            |part, whole| 2.0 / (1.0 - ratio(part, whole).unwrap_or(0.0).min(MAX_UTILISATION));
        let both = |(store, load): (&Store, &Load)| {
            cost(store.insertions, load.data) + cost(store.evictions, store.insertions)
        };
        self.caches().map(both).sum()
    }

    fn busiest_router(&self) -> Option<f64> {
        let routers = self.world.map.with_role(poolcache_topology::Role::Router);
        self.rate(routers.map(|router| self.loads[router.index()].interests).max()? as f64)
    }

    /// The mean over pools, so that it does not grow with their number.
    fn busiest_member(&self) -> Option<f64> {
        let pools = self.world.pools.iter();
        let busiest =
            pools.filter_map(|p| p.members.iter().map(|m| self.loads[m.index()].interests).max());
        self.rate(mean(busiest.map(|interests| interests as f64))?)
    }

    fn member_hit_share(&self) -> Option<f64> {
        mean(self.world.pools.iter().filter_map(|pool| {
            let hits = || pool.members.iter().map(|member| self.loads[member.index()].answered);
            ratio(hits().max()?, hits().sum())
        }))
    }
}
