//! Seeded generators of maps.

mod geometric;
mod random;
mod regular;
mod systems;
mod transit_stub;

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub use geometric::Geometric;
pub use regular::{Grid, Line, Tree};
pub use systems::Systems;
pub use transit_stub::TransitStub;

use crate::limits::{MAX_LINKS, MAX_NODES};
use crate::{Error, Hosts, Link, NodeId, Topology, units};

/// A kind of map with its parameters.
#[derive(Clone, Debug, PartialEq)]
pub enum Generator {
    /// Transit domains with stubs, as GT-ITM makes them.
    TransitStub(TransitStub),
    /// A complete tree.
    Tree(Tree),
    /// A chain.
    Line(Line),
    /// A rectangular mesh.
    Grid(Grid),
    /// Random points, joined where they are close.
    Geometric(Geometric),
    /// Autonomous systems around a central router.
    Systems(Systems),
}

impl Generator {
    /// About how many routers and links it will make, without making them.
    pub fn size(&self) -> (f64, f64) {
        match self {
            Self::TransitStub(shape) => shape.size(),
            Self::Tree(shape) => shape.size(),
            Self::Line(shape) => (shape.routers as f64, shape.routers as f64),
            Self::Grid(shape) => shape.size(),
            Self::Geometric(shape) => shape.size(),
            Self::Systems(shape) => shape.size(),
        }
    }

    /// Makes a map. Transit-stub maps, trees and lines come with their `hosts`; the others get
    /// theirs from [`Topology::complete_roles`].
    pub fn generate(&self, hosts: Hosts, seed: u64) -> Result<Topology, Error> {
        hosts.check()?;
        let (routers, links) = self.size();
        if !(1.0..=MAX_NODES as f64).contains(&routers) || links > MAX_LINKS as f64 {
            return Err(Error::new(format!(
                "these parameters give {routers:.0} routers and about {links:.0} links; \
                 a generated map has 1 to {MAX_NODES} routers and at most {MAX_LINKS} links"
            )));
        }
        let mut maker = Maker { map: Topology::default(), rng: SeedableRng::seed_from_u64(seed) };
        match self {
            Self::TransitStub(shape) => shape.make(&mut maker, hosts)?,
            Self::Tree(shape) => shape.make(&mut maker, hosts)?,
            Self::Line(shape) => shape.make(&mut maker, hosts)?,
            Self::Grid(shape) => shape.make(&mut maker)?,
            Self::Geometric(shape) => shape.make(&mut maker)?,
            Self::Systems(shape) => shape.make(&mut maker, hosts)?,
        }
        let mut map = maker.map;
        (map.nodes_read, map.links_read) = (map.nodes().len(), map.links().len());
        Ok(map)
    }
}

/// A map in the making.
struct Maker {
    map: Topology,
    rng: Xoshiro256PlusPlus,
}

impl Maker {
    fn router(&mut self) -> NodeId {
        self.map.add_node(&format!("r{}", self.map.nodes().len()))
    }

    fn join(&mut self, a: NodeId, b: NodeId, delays: Delays) {
        let micros =
            self.rng.random_range(delays.0.as_micros() as u64..=delays.1.as_micros() as u64);
        self.map.add_link(Link::new(a, b, Duration::from_micros(micros)));
    }

    fn any<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.random_range(0..items.len())]
    }
}

/// The least and the greatest delay of a kind of link.
#[derive(Clone, Copy)]
struct Delays(Duration, Duration);

impl Delays {
    fn new(key: &str, [least, most]: [f64; 2]) -> Result<Self, Error> {
        let delay =
            |ms| units::delay_from_ms(ms).map_err(|why| Error::new(format!("{key}: {why}")));
        if least > most {
            return Err(Error::new(format!("{key}: give the least delay first")));
        }
        Ok(Self(delay(least)?, delay(most)?))
    }

    fn fixed(ms: f64) -> Result<Self, Error> {
        Self::new("delay_ms", [ms, ms])
    }
}
