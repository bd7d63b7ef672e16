//! Finds a scheme by its name, among the built-in ones and those that a program has registered.

use std::str::FromStr;
use std::sync::{PoisonError, RwLock};

use poolcache_tables::UnknownName;

use crate::{
    Params, SchemeError, SchemeKind, betweenness, consumer_cache, edge, iot, lcd, lce, none, pool,
    poolcache, probcache, survey,
};

/// The built-in schemes. Commands, help and the manual list schemes in this order.
const FAMILIES: &[&[SchemeKind]] = &[
    &[
        none::KIND,
        pool::KIND,
        poolcache::KIND,
        lce::KIND,
        lcd::KIND,
        probcache::KIND,
        betweenness::KIND,
        edge::KIND,
        consumer_cache::KIND,
    ],
    // Each further family is a folder with its own list.
    iot::KINDS,
    survey::KINDS,
];

static REGISTERED: RwLock<Vec<SchemeKind>> = RwLock::new(Vec::new());

fn built_in() -> impl Iterator<Item = SchemeKind> + Clone {
    FAMILIES.iter().copied().flatten().copied()
}

fn find(
    kinds: impl Iterator<Item = SchemeKind> + Clone,
    name: &str,
) -> Result<SchemeKind, UnknownName> {
    let found = kinds.clone().find(|kind| kind.name.eq_ignore_ascii_case(name));
    found.ok_or_else(|| UnknownName::new("scheme", name, kinds.map(|kind| kind.name)))
}

impl SchemeKind {
    /// Every built-in kind, and then the [registered](Self::register) ones.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        built_in().chain(REGISTERED.read().unwrap_or_else(PoisonError::into_inner).clone())
    }

    /// Makes this kind known by its name in the whole process: to configuration files, scenarios
    /// and commands. The name must be new, and made of letters, digits, `-` and `_`.
    pub fn register(self) -> Result<(), SchemeError> {
        let mut registered = REGISTERED.write().unwrap_or_else(PoisonError::into_inner);
        let is_taken = built_in()
            .chain(registered.iter().copied())
            .any(|kind| kind.name.eq_ignore_ascii_case(self.name));
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        if is_taken || self.name.is_empty() || !self.name.chars().all(is_allowed) {
            return Err(SchemeError::UnusableName(self.name));
        }
        registered.push(self);
        Ok(())
    }

    /// Whether this is one of poolcache's own schemes.
    pub fn is_built_in(self) -> bool {
        built_in().any(|kind| kind == self)
    }

    /// Parses `name` or `name:parameter=value:parameter=value`. The name is looked up first in
    /// `own`, and then among [all](Self::all) kinds.
    pub fn parse(text: &str, own: &[Self]) -> Result<(Self, Params), SchemeError> {
        let mut parts = text.split(':').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let kind = find(own.iter().copied().chain(Self::all()), name).map_err(SchemeError::Name)?;
        let given = parts.map(|part| {
            let (key, value) = part.split_once('=')?;
            Some((key.trim(), value.trim().parse().ok()?))
        });
        let given: Option<Vec<_>> = given.collect();
        Ok((
            kind,
            kind.configure(given.ok_or_else(|| SchemeError::Syntax(text.into(), kind.name))?)?,
        ))
    }
}

impl FromStr for SchemeKind {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        find(Self::all(), name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_registered_scheme_is_found_by_its_name_which_must_be_new_and_plain() {
        let named = |name| SchemeKind::new(name, "", lce::KIND.build);
        assert!("mine".parse::<SchemeKind>().is_err());
        assert_eq!(named("mine").register(), Ok(()));
        assert_eq!("Mine".parse::<SchemeKind>().map(SchemeKind::is_built_in), Ok(false));
        for name in ["MINE", "lce", "", "a:b", "a,b"] {
            assert_eq!(named(name).register(), Err(SchemeError::UnusableName(name)));
        }
    }
}
