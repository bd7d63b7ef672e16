//! [`SchemeKind`]: a scheme's name, parameters and requirements, and the function that builds it.

use std::fmt;

use poolcache_engine::scheme::Scheme;
use poolcache_node::NodeInfo;

use crate::{Need, Param, Params, SchemeError};

/// The nodes at which a scheme may store Data. A comparison uses it to give every scheme the same
/// total cache size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// Any node.
    Anywhere,
    /// The members of pools.
    Pool,
    /// Nodes that have a consumer.
    Edge,
    /// No node.
    Nowhere,
}

/// A kind of scheme: one of the [built-in ones](Self::all), or a user's own.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct SchemeKind {
    /// The name that commands and configuration use.
    pub name: &'static str,
    /// What it does, in one line.
    pub summary: &'static str,
    /// Its parameters.
    pub params: &'static [Param],
    /// Whether the scheme works with several workers, each of which sees only some of the names.
    pub is_shardable: bool,
    /// The nodes at which the scheme stores Data.
    pub placement: Placement,
    /// Whether the scheme reads [`NodeInfo::centrality`], which is slow to compute for a large
    /// network.
    pub uses_centrality: bool,
    /// The configuration and the kinds of traffic that the scheme is designed for.
    pub needs: &'static [Need],
    /// Builds an instance of the scheme for one engine.
    pub build: fn(&Params, &NodeInfo) -> Box<dyn Scheme>,
}

impl SchemeKind {
    /// Describes a scheme that has no parameters and runs on one worker.
    pub const fn new(
        name: &'static str,
        summary: &'static str,
        build: fn(&Params, &NodeInfo) -> Box<dyn Scheme>,
    ) -> Self {
        Self {
            name,
            summary,
            params: &[],
            needs: &[],
            is_shardable: false,
            placement: Placement::Anywhere,
            uses_centrality: false,
            build,
        }
    }

    /// Sets the parameters.
    #[must_use]
    pub const fn with_params(self, params: &'static [Param]) -> Self {
        Self { params, ..self }
    }

    /// Sets what the scheme needs.
    #[must_use]
    pub const fn needing(self, needs: &'static [Need]) -> Self {
        Self { needs, ..self }
    }

    /// Declares that the scheme works with any number of workers.
    #[must_use]
    pub const fn shardable(self) -> Self {
        Self { is_shardable: true, ..self }
    }

    /// Declares that the scheme stores only at some nodes.
    #[must_use]
    pub const fn placed(self, placement: Placement) -> Self {
        Self { placement, ..self }
    }

    /// Declares that the scheme reads [`NodeInfo::centrality`].
    #[must_use]
    pub const fn with_centrality(self) -> Self {
        Self { uses_centrality: true, ..self }
    }

    /// Checks the values that were given, and adds the defaults of the others.
    pub fn configure<'a>(
        &self,
        given: impl IntoIterator<Item = (&'a str, f64)>,
    ) -> Result<Params, SchemeError> {
        Params::check(self.name, self.params, given)
    }
}

impl PartialEq for SchemeKind {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Display for SchemeKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl fmt::Debug for SchemeKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}
