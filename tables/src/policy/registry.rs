//! The policies that can be found by name: the built-in ones, and those that a program registers.

use std::str::FromStr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{Policy, fifo, lff, lfu, lru, mdmr, random, s3fifo, sieve, size, tlru};
use crate::UnknownName;

fn registered() -> MutexGuard<'static, Vec<Policy>> {
    static REGISTERED: Mutex<Vec<Policy>> = Mutex::new(Vec::new());
    REGISTERED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Why a policy cannot be registered.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RegisterError {
    /// Another policy has this name. Case does not count.
    #[error("there is already a policy named {0:?}")]
    NameTaken(&'static str),
    /// The name would not survive a command line, a list between commas or a CSV file.
    #[error(
        "{0:?} cannot name a policy; start with a letter or digit, and use only those, '-' and '_'"
    )]
    InvalidName(&'static str),
}

impl Policy {
    /// The built-in policies. [`all`](Self::all) adds the registered ones.
    pub const ALL: &[Self] = &[
        lru::POLICY,
        fifo::POLICY,
        lfu::POLICY,
        random::POLICY,
        size::POLICY,
        sieve::POLICY,
        s3fifo::POLICY,
        lff::POLICY,
        tlru::POLICY,
        mdmr::POLICY,
        mdmr::PRIORITISED,
    ];

    /// The built-in policies, then the registered ones in the order of their registration.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        Self::ALL.iter().copied().chain(registered().clone())
    }

    /// Makes this policy known by its name to the whole process, for as long as that runs.
    pub fn register(self) -> Result<(), RegisterError> {
        let name = self.name();
        let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        if !name.starts_with(|c: char| c.is_ascii_alphanumeric()) || !name.chars().all(is_plain) {
            return Err(RegisterError::InvalidName(name));
        }
        let mut registered = registered();
        if Self::ALL.iter().chain(&*registered).any(|other| other.is_named(name)) {
            return Err(RegisterError::NameTaken(name));
        }
        registered.push(self);
        Ok(())
    }

    fn is_named(self, name: &str) -> bool {
        self.name().eq_ignore_ascii_case(name)
    }
}

impl Default for Policy {
    fn default() -> Self {
        lru::POLICY
    }
}

impl FromStr for Policy {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        let unknown = || UnknownName::new("policy", name, Self::all().map(Self::name));
        Self::all().find(|policy| policy.is_named(name)).ok_or_else(unknown)
    }
}
