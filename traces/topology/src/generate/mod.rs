//! Seeded generators of maps.

mod builder;
mod geometric;
mod random;
mod regular;
mod systems;
mod transit_stub;

pub use geometric::Geometric;
pub use regular::{Grid, Line, Tree};
pub use systems::Systems;
pub use transit_stub::TransitStub;

use self::builder::MapBuilder;
use crate::limits::{MAX_LINKS, MAX_NODES};
use crate::{Error, Hosts, Topology};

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
    /// Estimates how many routers and links the map will have, without generating it.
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
        let mut builder = MapBuilder::new(seed);
        match self {
            Self::TransitStub(shape) => shape.build(&mut builder, hosts)?,
            Self::Tree(shape) => shape.build(&mut builder, hosts)?,
            Self::Line(shape) => shape.build(&mut builder, hosts)?,
            Self::Grid(shape) => shape.build(&mut builder)?,
            Self::Geometric(shape) => shape.build(&mut builder)?,
            Self::Systems(shape) => shape.build(&mut builder, hosts)?,
        }
        let mut map = builder.map;
        (map.nodes_read, map.links_read) = (map.nodes().len(), map.links().len());
        Ok(map)
    }
}
