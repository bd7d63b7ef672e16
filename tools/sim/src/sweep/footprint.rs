//! Estimates the memory that a sweep needs, so that one too large is refused before it starts.

use poolcache_topology::Link;

use crate::deployment::Deployment;
use crate::memory::{MapSize, too_large};
use crate::workload::RequestLog;
use crate::world::World;
use crate::{Combination, Error, Scenario};

// Bytes for each item. Cache entries and open requests are rounded up from measured runs.
const ROUTE: f64 = 256.0;
/// A sensor, with its gateway's record of it.
const SENSOR: f64 = 700.0;
/// A cached packet, not counting its content.
const ENTRY: f64 = 384.0;
/// A request in flight, not counting its content, at the consumer and at each hop.
const OPEN_REQUEST: f64 = 320.0;
const LARGE_POOL: f64 = 8.5e6;
const SAMPLE: f64 = 4096.0;

/// How many runs fit in memory at once; an error if not even one does.
pub(crate) fn runs_that_fit(
    scenario: &Scenario,
    combinations: &[Combination],
    world: &World,
    log: Option<&RequestLog>,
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

    // The caches hold at most one copy of each requested packet at each hop.
    let hops = f64::from(world.consumer_paths.most_hops());
    let deliveries = objects * segments * hops;
    let (mut entries, mut domain, mut sensors) = (0.0, 0, 0.0);
    for combination in combinations {
        let (adapted, combination) = scenario.adapted_to(combination)?;
        let deployment = Deployment::plan(&adapted, &combination, world)?;
        let split = f64::from(adapted.workload.segments) / segments;
        let slots = deployment.slots(names * split, adapted.workload.payload);
        entries = slots.min(deliveries * split).max(entries);
        domain = deployment.inputs.members.len().max(domain);
        sensors = match adapted.sensors {
            Some(_) if deployment.sensors.reports && log.is_none() => workload.names as f64,
            Some(_) => (names / segments).max(sensors),
            None => sensors,
        };
    }
    let has_impaired_links = !map.links().iter().all(Link::is_ideal);
    let tries = if has_impaired_links || workload.timeout_ms.is_some() {
        f64::from(workload.retries + 1)
    } else {
        1.0
    };
    let window = f64::from(workload.window).min(segments);
    let seconds = world.timeout_ms(workload) as f64 / 1e3 * tries * (segments / window);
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
        let (_, what, remedy) = parts.into_iter().fold(kept, |a, b| if b.0 > a.0 { b } else { a });
        return Err(too_large(shared + one_run, memory, what, remedy));
    }
    Ok((((memory as f64 - shared) / one_run) as usize).max(1))
}
