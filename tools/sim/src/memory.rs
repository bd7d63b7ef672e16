//! How much memory is available, and how much a map needs. A map that is too large is refused
//! before it is built.

use poolcache_topology::{Hosts, Role, Topology};

use crate::Error;

// Bytes for each item. The figure for an engine is rounded up from measured runs.
const NODE: f64 = 1024.0;
const LINK: f64 = 512.0;
const ENGINE: f64 = 32_768.0;
/// One node's path to one prefix, while routes are being computed.
const PATH: f64 = 32.0;

/// The bytes that this process may take.
pub(crate) fn available() -> u64 {
    poolcache_tables::system::available_bytes().unwrap_or(8 << 30)
}

/// The error for a scenario that needs too much memory, mostly for `what`.
pub(crate) fn too_large(needed: f64, memory: u64, what: &str, remedy: &str) -> Error {
    let size = |bytes: f64| match bytes / f64::from(1 << 20) {
        mib if mib < 1024.0 => format!("{mib:.0} MiB"),
        mib if mib < 1e12 => format!("{:.1} GiB", mib / 1024.0),
        _ => "a billion GiB or more".to_owned(),
    };
    Error::new(format!(
        "this scenario needs about {} of memory, mostly for {what}, and {} are available; {remedy}",
        size(needed),
        size(memory as f64)
    ))
}

/// The counts that decide how much memory a map takes. The map need not exist yet.
#[derive(Clone, Copy, Default)]
pub(crate) struct MapSize {
    pub routers: f64,
    pub hosts: f64,
    pub links: f64,
    pub prefixes: f64,
}

impl MapSize {
    /// The size of an existing map, not counting its prefixes.
    pub fn of(map: &Topology) -> Self {
        let routers = map.with_role(Role::Router).count() as f64;
        let (hosts, links) = (map.nodes().len() as f64 - routers, map.links().len() as f64);
        Self { routers, hosts, links, prefixes: 0.0 }
    }

    /// The size after adding hosts, each with its own link, and each producer with one prefix.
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

    pub fn nodes(self) -> f64 {
        self.routers + self.hosts
    }

    /// The bytes of the map and of its routers with empty tables.
    pub fn bytes(self) -> f64 {
        self.nodes() * NODE + self.links * LINK + self.routers * ENGINE
    }

    /// Fails if the map and the computation of its routes need more than `memory` bytes.
    pub fn check(self, memory: u64) -> Result<(), Error> {
        let needed = self.bytes() + self.nodes() * self.prefixes * PATH;
        if needed > memory as f64 {
            return Err(too_large(
                needed,
                memory,
                "the map and its routes",
                "use fewer routers or hosts",
            ));
        }
        Ok(())
    }
}
