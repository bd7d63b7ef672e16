//! What is known of a scheme before it is built.

use std::fmt;

use poolcache_engine::scheme::Scheme;
use poolcache_node::NodeInfo;

use crate::{Need, Param, Params, SchemeError};

/// The nodes at which a scheme may store Data, so that a comparison can give each the same total.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// Any node.
    Anywhere,
    /// The members of pools.
    Pool,
    /// Nodes that have a consumer.
    Edge,
    /// None.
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
    /// Whether it is right with several workers, each of which sees only some of the names.
    pub is_shardable: bool,
    /// Where it stores.
    pub placement: Placement,
    /// Whether it reads [`NodeInfo::centrality`], which is slow to find for a large network.
    pub uses_centrality: bool,
    /// What it should be told or given.
    pub needs: &'static [Need],
    /// Makes the scheme of one engine.
    pub build: fn(&Params, &NodeInfo) -> Box<dyn Scheme>,
}

impl SchemeKind {
    /// A kind without parameters, for one worker.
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

    /// The same with parameters.
    #[must_use]
    pub const fn with_params(self, params: &'static [Param]) -> Self {
        Self { params, ..self }
    }

    /// The same with needs.
    #[must_use]
    pub const fn needing(self, needs: &'static [Need]) -> Self {
        Self { needs, ..self }
    }

    /// The same for any number of workers.
    #[must_use]
    pub const fn shardable(self) -> Self {
        Self { is_shardable: true, ..self }
    }

    /// The same for a scheme that stores only at some nodes.
    #[must_use]
    pub const fn placed(self, placement: Placement) -> Self {
        Self { placement, ..self }
    }

    /// The same for a scheme that reads [`NodeInfo::centrality`].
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
