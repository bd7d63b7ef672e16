//! Finding a scheme by its name, and checking its parameters.

use std::fmt;
use std::str::FromStr;

use super::{Need, NodeInfo, Scheme};
use crate::UnknownName;

/// A number that tunes a scheme.
#[derive(Clone, Copy, Debug)]
pub struct Param {
    /// Its name in configuration and scenario files.
    pub name: &'static str,
    /// What it does, in one line.
    pub summary: &'static str,
    /// Its value where none is given.
    pub default: f64,
    /// The least and the most that it may be.
    pub range: (f64, f64),
    /// Whether it must be a whole number.
    pub whole: bool,
}

/// A value for each parameter of a scheme, checked by [`SchemeKind::configure`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Params(Vec<(&'static str, f64)>);

impl Params {
    /// The value of a parameter; its default if it belongs to another scheme.
    pub fn get(&self, param: &Param) -> f64 {
        self.0
            .iter()
            .find(|(name, _)| *name == param.name)
            .map_or(param.default, |&(_, value)| value)
    }

    /// Names and values, defaults included.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, f64)> {
        self.0.iter().copied()
    }
}

/// Why a scheme cannot be set up.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SchemeError {
    /// It has no such parameter.
    #[error("scheme {0}: {1}")]
    Unknown(&'static str, UnknownName),
    /// A value is not one that its parameter allows.
    #[error("scheme {scheme}: {param} is {value}, but must be {allowed}")]
    OutOfRange {
        /// The scheme.
        scheme: &'static str,
        /// The parameter.
        param: &'static str,
        /// What it was given.
        value: f64,
        /// What it may be.
        allowed: String,
    },
}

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

    /// Every built-in kind.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        crate::schemes::FAMILIES.iter().copied().flatten().copied()
    }

    /// Checks the values that were given, and adds the defaults of the others.
    pub fn configure<'a>(
        &self,
        given: impl IntoIterator<Item = (&'a str, f64)>,
    ) -> Result<Params, SchemeError> {
        let mut values: Vec<_> = self.params.iter().map(|p| (p.name, p.default)).collect();
        for (name, value) in given {
            let Some(at) = self.params.iter().position(|param| param.name == name) else {
                let known = self.params.iter().map(|param| param.name);
                return Err(SchemeError::Unknown(
                    self.name,
                    UnknownName::new("parameter", name, known),
                ));
            };
            let Param { name: param, range: (least, most), whole, .. } = self.params[at];
            if !(least..=most).contains(&value) || whole && value.fract() != 0.0 {
                let kind = if whole { "a whole number" } else { "a number" };
                let allowed = format!("{kind} from {least} to {most}");
                return Err(SchemeError::OutOfRange { scheme: self.name, param, value, allowed });
            }
            values[at].1 = value;
        }
        Ok(Params(values))
    }
}

impl FromStr for SchemeKind {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        let unknown = || UnknownName::new("scheme", name, Self::all().map(|kind| kind.name));
        Self::all().find(|kind| kind.name.eq_ignore_ascii_case(name)).ok_or_else(unknown)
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
