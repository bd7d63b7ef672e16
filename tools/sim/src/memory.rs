//! Estimates of the memory that a sweep needs, so that one too large is refused before it starts.

use poolcache_topology::{Hosts, Link, Role, Topology};

use crate::deployment::Deployment;
use crate::workload::Log;
use crate::world::World;
use crate::{Combination, Error, Scenario, run};

// Bytes for each thing. Engines, entries and open requests are rounded up from measured runs.
const NODE: f64 = 1024.0;
const LINK: f64 = 512.0;
const ENGINE: f64 = 32_768.0;
const ROUTE: f64 = 256.0;
/// A node's way to one prefix, while routes are being found.
const WAY: f64 = 32.0;
/// A sensor, with its gateway's record of it.
const SENSOR: f64 = 700.0;
/// A cached packet, beside its content.
const ENTRY: f64 = 384.0;
/// A request on its way, beside its content, at the consumer and at each hop.
const OPEN_REQUEST: f64 = 320.0;
const LARGE_POOL: f64 = 8.5e6;
const SAMPLE: f64 = 4096.0;

/// The bytes that this process may take.
pub(crate) fn available() -> u64 {
    poolcache_tables::system::available_bytes().unwrap_or(8 << 30)
}

fn refuse(needed: f64, memory: u64, what: &str, cure: &str) -> Error {
    let size = |bytes: f64| match bytes / f64::from(1 << 20) {
        mib if mib < 1024.0 => format!("{mib:.0} MiB"),
        mib if mib < 1e12 => format!("{:.1} GiB", mib / 1024.0),
        _ => "a billion GiB or more".to_owned(),
    };
    Error::new(format!(
        "this scenario needs about {} of memory, mostly for {what}, and {} are available; {cure}",
        size(needed),
        size(memory as f64)
    ))
}

/// What a map has, or is about to have.
#[derive(Clone, Copy, Default)]
pub(crate) struct MapSize {
    pub routers: f64,
    pub hosts: f64,
    pub links: f64,
    pub prefixes: f64,
}

impl MapSize {
    /// Without its prefixes.
    pub fn of(map: &Topology) -> Self {
        let routers = map.with_role(Role::Router).count() as f64;
        let (hosts, links) = (map.nodes().len() as f64 - routers, map.links().len() as f64);
        Self { routers, hosts, links, prefixes: 0.0 }
    }

    /// With further hosts, each on a link of its own, and a prefix for each producer.
    pub fn with(self, added: Hosts) -> Self {
        let [consumers, producers] =
            [added.consumers, added.producers].map(|n| n.unwrap_or(0) as f64);
        Self {
            hosts: self.hosts + consumers + producers,
            links: self.links + consumers + producers,
            prefixes: self.prefixes + producers,
            ..self
        }
    }

    fn nodes(self) -> f64 {
        self.routers + self.hosts
    }

    /// Of the map and its empty routers.
    fn bytes(self) -> f64 {
        self.nodes() * NODE + self.links * LINK + self.routers * ENGINE
    }

    /// Refuses a map before it is made, or before its routes are found.
    pub fn check(self, memory: u64) -> Result<(), Error> {
        let needed = self.bytes() + self.nodes() * self.prefixes * WAY;
        if needed > memory as f64 {
            return Err(refuse(
                needed,
                memory,
                "the map and its routes",
                "use fewer routers or hosts",
            ));
        }
        Ok(())
    }
}

/// How many runs fit in memory at once; an error if not even one does.
pub(crate) fn runs_that_fit(
    scenario: &Scenario,
    combinations: &[Combination],
    world: &World,
    log: Option<&Log>,
    detail: bool,
    memory: u64,
) -> Result<usize, Error> {
    let (map, workload) = (&world.map, &scenario.workload);
    let size = MapSize::of(map);
    let (segments, payload) = (f64::from(workload.segments), workload.payload as f64);
    let rate = workload.rate * world.consumers.len() as f64;
    let counted =
        (workload.request_limit() as f64).min(workload.duration.map_or(f64::MAX, |s| s * rate));
    let objects = log.map_or(counted + workload.warmup * rate, |log| log.request_count() as f64);
    let names =
        log.map_or(workload.names as f64, |log| log.name_count() as f64).min(objects) * segments;

    // No more can be cached than was asked for, at every hop.
    let hops = f64::from(world.ways.most_hops());
    let deliveries = objects * segments * hops;
    let (mut entries, mut domain, mut sensors) = (0.0, 0, 0.0);
    for combination in combinations {
        let (supplied, combination) = scenario.supplied(combination)?;
        let deployment = Deployment::plan(&supplied, &combination, world)?;
        let cut = f64::from(supplied.workload.segments) / segments;
        let slots = deployment.slots(names * cut, supplied.workload.payload);
        entries = slots.min(deliveries * cut).max(entries);
        domain = deployment.supplies.members.len().max(domain);
        sensors = match supplied.sensors {
            Some(_) if deployment.iot.reports && log.is_none() => workload.names as f64,
            Some(_) => (names / segments).max(sensors),
            None => sensors,
        };
    }
    let troubled = !map.links().iter().all(Link::is_ideal);
    let tries = if troubled || workload.timeout_ms.is_some() {
        f64::from(workload.retries + 1)
    } else {
        1.0
    };
    let window = f64::from(workload.window).min(segments);
    let seconds = run::timeout_ms(scenario, world) as f64 / 1e3 * tries * (segments / window);
    let open = log
        .and_then(|log| log.peak(seconds))
        .map_or(rate * seconds, |peak| peak as f64)
        .min(objects)
        * window;

    let jobs = combinations.len() as f64 * f64::from(scenario.run_count());
    let detailed =
        if scenario.topology.differs_between_runs() { combinations.len() as f64 } else { jobs };
    let results =
        jobs * SAMPLE + if detail { detailed * (size.nodes() + size.links) * 128.0 } else { 0.0 };
    let shared = results + log.map_or(0.0, |log| log.memory() as f64);
    let large_pools = world.pools.iter().filter(|pool| pool.members.len() > 16).count()
        + usize::from(domain > 16);
    let parts = [
        (size.bytes(), "the routers", "use a smaller map"),
        (world.routes.count() as f64 * ROUTE, "routes", "use fewer routers or producers"),
        (
            domain as f64 * size.routers * ROUTE,
            "routes in the domain",
            "set needs.domain = \"pools\"",
        ),
        (large_pools as f64 * LARGE_POOL, "the tables of large pools", "use pools of up to 16"),
        (
            entries * (ENTRY + payload * 1.25),
            "the caches",
            "lower the cache size, payload or number of names",
        ),
        (sensors * SENSOR, "sensors", "lower the number of names"),
        (open * (OPEN_REQUEST * (hops + 1.0) + payload), "requests in flight", "lower the rate"),
    ];
    let one_run: f64 = parts.iter().map(|part| part.0).sum();
    if shared + one_run > memory as f64 {
        let kept = (shared, "the log and the results", "use fewer runs or combinations");
        let (_, what, cure) = parts.into_iter().fold(kept, |a, b| if b.0 > a.0 { b } else { a });
        return Err(refuse(shared + one_run, memory, what, cure));
    }
    Ok((((memory as f64 - shared) / one_run) as usize).max(1))
}
