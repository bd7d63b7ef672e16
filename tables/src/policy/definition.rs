//! A policy's name, summary and constructor.

use std::fmt;

use super::adapter::Adapter;
use super::{IntrusivePolicy, ReplacementPolicy};
use crate::Capacity;

/// A replacement policy, found by its name. Two policies are equal if their names are.
#[derive(Clone, Copy)]
pub struct Policy {
    name: &'static str,
    summary: &'static str,
    constructor: Constructor,
}

/// Makes the policy of one store, from its capacity and a seed.
#[derive(Clone, Copy)]
enum Constructor {
    BuiltIn(fn(Capacity, u64) -> Box<dyn IntrusivePolicy>),
    Outside(fn(Capacity, u64) -> Box<dyn ReplacementPolicy>),
}

impl Policy {
    /// A policy of your own. `build` makes the instance for one store, from that store's capacity
    /// and a seed. Take every random choice from the seed, so that simulations repeat.
    ///
    /// An engine can use the result at once. [`register`](Self::register) it to make its name work
    /// in commands and configuration.
    pub const fn new(
        name: &'static str,
        summary: &'static str,
        build: fn(Capacity, u64) -> Box<dyn ReplacementPolicy>,
    ) -> Self {
        Self { name, summary, constructor: Constructor::Outside(build) }
    }

    pub(super) const fn built_in(
        name: &'static str,
        summary: &'static str,
        build: fn(Capacity, u64) -> Box<dyn IntrusivePolicy>,
    ) -> Self {
        Self { name, summary, constructor: Constructor::BuiltIn(build) }
    }

    /// The name that commands and configuration use.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// What it evicts, in one line.
    pub fn summary(self) -> &'static str {
        self.summary
    }

    pub(crate) fn build(self, capacity: Capacity, seed: u64) -> Box<dyn IntrusivePolicy> {
        match self.constructor {
            Constructor::BuiltIn(build) => build(capacity, seed),
            Constructor::Outside(build) => Box::new(Adapter::new(self.name, build(capacity, seed))),
        }
    }
}

impl PartialEq for Policy {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Policy {}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}
