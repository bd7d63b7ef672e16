//! The map that a reader fills in. It enforces the size limits, and supplies missing delays.

use std::time::Duration;

use poolcache_text::UnknownName;
use poolcache_wire::NameBuf;

use crate::limits::{
    MAX_LINKS, MAX_NAME_BYTES, MAX_NODES, MAX_PREFIX_BYTES, MAX_PREFIXES, bounded,
};
use crate::{Error, Link, Node, NodeId, Position, Role, Topology, units};

/// The delay of a link when nothing in the map hints at one.
const DEFAULT_DELAY: Duration = Duration::from_millis(1);

fn check_limit(taken: usize, limit: usize, what: &str) -> Result<(), String> {
    if taken < limit { Ok(()) } else { Err(format!("a map has at most {limit} {what}")) }
}

/// A map while it is being read: delays that the file leaves out are filled in at the end.
#[derive(Default)]
pub(super) struct PartialMap {
    pub map: Topology,
    /// Each link, with whether its delay is known.
    links: Vec<(Link, bool)>,
    prefixes: usize,
}

impl PartialMap {
    pub fn declare(&mut self, name: &str) -> Result<NodeId, String> {
        match self.map.find(name) {
            Some(_) => Err(format!("node {name:?} is declared twice")),
            None if name.is_empty() => Err("a node needs a name".to_owned()),
            None => self.node(name),
        }
    }

    /// The node of this name, which is added if it is new.
    pub fn node(&mut self, name: &str) -> Result<NodeId, String> {
        let id = self.map.add_node(bounded("a node's name", name, MAX_NAME_BYTES)?);
        check_limit(id.index(), MAX_NODES, "nodes").map(|()| id)
    }

    pub fn declared(&self, name: &str) -> Result<NodeId, String> {
        let names = self.map.nodes().iter().map(Node::name);
        self.map.find(name).ok_or_else(|| UnknownName::new("node", name, names).to_string())
    }

    /// Sets a node attribute that has the same name in every format. Unknown keys are ignored.
    pub fn set(&mut self, id: NodeId, key: &str, value: &str) -> Result<(), String> {
        let node = &mut self.map[id];
        let name = || bounded(&format!("a {key}"), value, MAX_NAME_BYTES).map(str::to_owned);
        match key {
            _ if value.is_empty() => {}
            "role" => {
                node.role = match value.to_ascii_lowercase().as_str() {
                    "router" => Role::Router,
                    "consumer" => Role::Consumer,
                    "producer" => Role::Producer,
                    _ => {
                        return Err(UnknownName::new(
                            "role",
                            value,
                            ["router", "consumer", "producer"],
                        )
                        .to_string());
                    }
                }
            }
            "prefix" => {
                for prefix in value.split([' ', ',', '\n', '\t']).filter(|text| !text.is_empty()) {
                    check_limit(self.prefixes, MAX_PREFIXES, "prefixes")?;
                    self.prefixes += 1;
                    let prefix = bounded("a prefix", prefix, MAX_PREFIX_BYTES)?;
                    let wrong = |error| format!("prefix {prefix:?}: {error}");
                    node.prefixes.push(prefix.parse::<NameBuf>().map_err(wrong)?);
                }
            }
            "weight" => {
                let weight = value.parse().ok().filter(|weight| (1e-3..=1e6).contains(weight));
                let wrong = || format!("weight {value:?} is not a number from 0.001 to 1000000");
                node.weight = Some(weight.ok_or_else(wrong)?);
            }
            "pool" => node.pool = Some(name()?),
            "domain" | "stub" => node.domain = Some(name()?),
            "label" => node.label = Some(name()?),
            _ => {}
        }
        Ok(())
    }

    pub fn link(&mut self, a: NodeId, b: NodeId, delay: Option<&str>) -> Result<&mut Link, String> {
        let delay = delay.map(units::delay).transpose()?;
        let index = self.links.len();
        check_limit(index, MAX_LINKS, "links")?;
        self.links.push((Link::new(a, b, delay.unwrap_or(DEFAULT_DELAY)), delay.is_some()));
        Ok(&mut self.links[index].0)
    }

    pub fn finish(mut self) -> Result<Topology, Error> {
        if self.map.nodes().is_empty() {
            return Err(Error::new("the map has no nodes"));
        }
        self.fill_in_delays();
        let Self { mut map, links, .. } = self;
        (map.nodes_read, map.links_read) = (map.nodes().len(), links.len());
        for (link, _) in links {
            map.add_link(link);
        }
        let merged = map.links_read - map.links().len();
        if merged > 0 {
            map.notes.push(format!(
                "Parallel links and loops left out: {merged}. The link with least delay stays."
            ));
        }
        Ok(map)
    }

    fn fill_in_delays(&mut self) {
        let mut measured = 0;
        for (link, known) in self.links.iter_mut().filter(|(_, known)| !known) {
            if let Some(delay) = fibre_delay(link.ends().map(|end| self.map[end].position)) {
                (link.delay, *known) = (delay, true);
                measured += 1;
            }
        }
        if measured > 0 {
            let note =
                format!("Delays from coordinates, at 200 km a millisecond: {measured} links.");
            self.map.notes.push(note);
        }
        let mut delays: Vec<_> = self.links.iter().filter(|l| l.1).map(|l| l.0.delay).collect();
        delays.sort();
        let median = delays.get(delays.len() / 2).copied().unwrap_or(DEFAULT_DELAY);
        self.links.iter_mut().filter(|l| !l.1).for_each(|(link, _)| link.delay = median);
        let guessed = self.links.len() - delays.len();
        if guessed > 0 {
            let why = if delays.is_empty() { "" } else { ", the median of the others" };
            let ms = median.as_secs_f64() * 1e3;
            self.map.notes.push(format!(
                "Links with neither a delay nor coordinates at both ends: {guessed}, given {ms:.2} ms{why}."
            ));
        }
    }
}

/// The delay of light in fibre along the great circle. It is at least 0.1 ms, for routers in one
/// city.
fn fibre_delay(ends: [Option<Position>; 2]) -> Option<Duration> {
    const EARTH_RADIUS_KM: f64 = 6371.0;
    const KM_PER_MS: f64 = 200.0;
    let radians = |end| match end {
        Some(Position::Earth { latitude, longitude }) => {
            Some((f64::to_radians(latitude), f64::to_radians(longitude)))
        }
        _ => None,
    };
    let (a, b) = (radians(ends[0])?, radians(ends[1])?);
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let chord = haversine(a.0 - b.0) + a.0.cos() * b.0.cos() * haversine(a.1 - b.1);
    let km = 2.0 * EARTH_RADIUS_KM * chord.sqrt().min(1.0).asin();
    // Whole microseconds, so that the last bit of a sine cannot differ between machines.
    Some(Duration::from_micros((km / KM_PER_MS * 1e3).round().max(100.0) as u64))
}
