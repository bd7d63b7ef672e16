//! The map of one run: read or generated, with its hosts, pools and links as the scenario says.

use std::time::Duration;

use poolcache_topology::{Hosts, Outage, Role, Topology, parse, units};

use crate::memory::MapSize;
use crate::seeds::Seeds;
use crate::{Error, Scenario};

const MAX_FILE: usize = 256 << 20;
/// The memory that parsing may take for each byte of a file, not counting the map itself.
const READING_COST: u64 = 32;

/// Makes the map, unless that or its routers need more than `memory` bytes.
pub(crate) fn prepare(scenario: &Scenario, run: u32, memory: u64) -> Result<Topology, Error> {
    let settings = &scenario.topology;
    let hosts = Hosts { consumers: settings.consumers, producers: settings.producers };
    if let Some(generator) = settings.generator() {
        let (routers, links) = generator.size();
        MapSize { routers, links, ..MapSize::default() }.with(hosts).check(memory)?;
        let map = generator.generate(hosts, Seeds::new(scenario.seed, run).seed("map", 0))?;
        return complete(map, hosts, scenario, memory);
    }
    let Some(file) = &settings.file else {
        let map = parse(settings.text.as_deref().unwrap_or_default());
        let map = map.map_err(|why| Error::new(format!("topology.text: {why}")))?;
        return complete(map, hosts, scenario, memory);
    };
    let limit = MAX_FILE.min((memory / READING_COST) as usize);
    let map = parse(&poolcache_traces::text::read_to_string(file, limit)?).map_err(Error::from);
    let map = map.and_then(|map| complete(map, hosts, scenario, memory));
    map.map_err(|why| Error::in_file(file, why))
}

fn complete(
    mut map: Topology,
    hosts: Hosts,
    scenario: &Scenario,
    memory: u64,
) -> Result<Topology, Error> {
    let settings = &scenario.topology;
    map.keep_largest_part();
    let lacks = |role| map.with_role(role).next().is_none();
    let consumers = hosts.consumers.filter(|_| lacks(Role::Consumer));
    let producers = hosts.producers.filter(|_| lacks(Role::Producer));
    MapSize::of(&map).with(Hosts { consumers, producers }).check(memory)?;
    map.complete_roles(hosts)?;
    for (role, key, wanted) in [
        (Role::Consumer, "consumers", hosts.consumers),
        (Role::Producer, "producers", hosts.producers),
    ] {
        let named = map.with_role(role).count();
        if wanted.is_some_and(|wanted| wanted != named) {
            map.notes.push(format!(
                "The map's own {named} {key} are used, whatever topology.{key} says."
            ));
        }
    }
    if scenario.pools.is_empty() {
        map.choose_pools(settings.pools, settings.pool_size);
    } else {
        name_pools(&mut map, scenario)?;
    }
    adjust_links(&mut map, scenario)?;
    Ok(map)
}

fn name_pools(map: &mut Topology, scenario: &Scenario) -> Result<(), Error> {
    map.ids().for_each(|id| map[id].pool = None);
    for (number, pool) in scenario.pools.iter().enumerate() {
        for (index, name) in pool.members.iter().enumerate() {
            let member = map.resolve(name).map_err(|why| Error::new(format!("[[pool]]: {why}")))?;
            if map[member].role != Role::Router {
                return Err(Error::new(format!(
                    "[[pool]]: {name:?} is a host, and holds no cache"
                )));
            }
            if map[member].pool.replace(format!("pool{number}")).is_some() {
                return Err(Error::new(format!("[[pool]]: {name:?} is named twice")));
            }
            map[member].weight = pool.weights.get(index).copied();
        }
    }
    Ok(())
}

fn adjust_links(map: &mut Topology, scenario: &Scenario) -> Result<(), Error> {
    let links = &scenario.links;
    let bandwidth = links.bandwidth.as_deref().and_then(|text| units::bandwidth(text, 1e6).ok());
    let routers: Vec<bool> = map.nodes().iter().map(|node| node.role == Role::Router).collect();
    for link in map.links_mut().filter(|link| link.ends().iter().all(|end| routers[end.index()])) {
        link.bandwidth = bandwidth.or(link.bandwidth);
        link.queue = links.queue.or(link.queue);
        link.loss = links.loss.unwrap_or(link.loss);
    }
    for failure in &scenario.failures {
        let [a, b] = &failure.link;
        let node =
            |name| map.resolve(name).map_err(|why| Error::new(format!("[[failure]]: {why}")));
        let link = map.link_between(node(a)?, node(b)?).ok_or_else(|| {
            let hint = if scenario.topology.differs_between_runs() {
                " in this run's map; set topology.redraw = false"
            } else {
                ""
            };
            Error::new(format!("[[failure]]: there is no link between {a:?} and {b:?}{hint}"))
        })?;
        let (from, until) =
            (Duration::from_secs_f64(failure.at), failure.until.map(Duration::from_secs_f64));
        map[link].outages.push(Outage { from, until });
    }
    Ok(())
}
