//! Trees, lines and grids.

use serde::{Deserialize, Serialize};

use super::builder::{DelayRange, MapBuilder};
use crate::roles::ACCESS_DELAY;
use crate::{Error, Hosts, NodeId, Position, Role};

/// A complete tree with producers at the root and consumers at the leaves.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tree {
    /// Children of each inner router.
    pub fanout: u32,
    /// Links from the root to a leaf.
    pub depth: u32,
    /// The delay of each link between routers.
    pub delay_ms: f64,
}

impl Default for Tree {
    fn default() -> Self {
        Self { fanout: 2, depth: 4, delay_ms: 5.0 }
    }
}

impl Tree {
    pub(super) fn size(&self) -> (f64, f64) {
        let (fanout, levels) = (f64::from(self.fanout), f64::from(self.depth) + 1.0);
        let routers = match self.fanout {
            0 => 0.0,
            1 => levels,
            _ => (fanout.powf(levels) - 1.0) / (fanout - 1.0),
        };
        (routers, routers)
    }

    pub(super) fn build(&self, builder: &mut MapBuilder, hosts: Hosts) -> Result<(), Error> {
        let delays = DelayRange::fixed(self.delay_ms)?;
        let root = builder.add_router();
        let mut level = vec![root];
        for _ in 0..self.depth {
            for parent in std::mem::take(&mut level) {
                for _ in 0..self.fanout {
                    let child = builder.add_router();
                    builder.add_link(parent, child, delays);
                    level.push(child);
                }
            }
        }
        for number in 0..hosts.producers.unwrap_or(1) {
            builder.map.add_host(Role::Producer, number, root, ACCESS_DELAY);
        }
        let consumers = hosts.consumers.unwrap_or(level.len());
        for number in 0..consumers {
            let leaf = level[number * level.len() / consumers];
            builder.map.add_host(Role::Consumer, number, leaf, ACCESS_DELAY);
        }
        Ok(())
    }
}

/// A chain with producers at its first router and consumers at its last.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Line {
    /// How many routers.
    pub routers: u32,
    /// The delay of each link between routers.
    pub delay_ms: f64,
}

impl Default for Line {
    fn default() -> Self {
        Self { routers: 5, delay_ms: 5.0 }
    }
}

impl Line {
    pub(super) fn build(&self, builder: &mut MapBuilder, hosts: Hosts) -> Result<(), Error> {
        Tree { fanout: 1, depth: self.routers - 1, delay_ms: self.delay_ms }.build(builder, hosts)
    }
}

/// A rectangular mesh.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Grid {
    /// Routers in a column.
    pub rows: u32,
    /// Routers in a row.
    pub columns: u32,
    /// The delay of each link between routers.
    pub delay_ms: f64,
}

impl Default for Grid {
    fn default() -> Self {
        Self { rows: 5, columns: 5, delay_ms: 5.0 }
    }
}

impl Grid {
    pub(super) fn size(&self) -> (f64, f64) {
        let routers = f64::from(self.rows) * f64::from(self.columns);
        (routers, 2.0 * routers)
    }

    pub(super) fn build(&self, builder: &mut MapBuilder) -> Result<(), Error> {
        let delays = DelayRange::fixed(self.delay_ms)?;
        for row in 0..self.rows {
            for column in 0..self.columns {
                let router = builder.add_router();
                builder.map[router].position =
                    Some(Position::Plane(column.into(), -f64::from(row)));
                if column > 0 {
                    builder.add_link(NodeId(router.0 - 1), router, delays);
                }
                if row > 0 {
                    builder.add_link(NodeId(router.0 - self.columns), router, delays);
                }
            }
        }
        Ok(())
    }
}
