//! What all generators share: the map under construction, and the checks of their parameters.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Error, Link, NodeId, Topology, units};

/// A map under construction, with the seeded random numbers that shape it.
pub(super) struct MapBuilder {
    pub map: Topology,
    pub rng: Xoshiro256PlusPlus,
}

impl MapBuilder {
    pub fn new(seed: u64) -> Self {
        Self { map: Topology::default(), rng: SeedableRng::seed_from_u64(seed) }
    }

    pub fn add_router(&mut self) -> NodeId {
        self.map.add_node(&format!("r{}", self.map.nodes().len()))
    }

    /// Links two nodes, with a delay drawn from `delays` in whole microseconds.
    pub fn add_link(&mut self, a: NodeId, b: NodeId, delays: DelayRange) {
        let micros =
            self.rng.random_range(delays.least.as_micros() as u64..=delays.most.as_micros() as u64);
        self.map.add_link(Link::new(a, b, Duration::from_micros(micros)));
    }

    pub fn choose<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.random_range(0..items.len())]
    }
}

/// The least and the greatest delay of a kind of link.
#[derive(Clone, Copy)]
pub(super) struct DelayRange {
    pub least: Duration,
    most: Duration,
}

impl DelayRange {
    pub fn new(key: &str, [least, most]: [f64; 2]) -> Result<Self, Error> {
        if least > most {
            return Err(Error::new(format!("{key}: give the least delay first")));
        }
        Ok(Self { least: delay(key, least)?, most: delay(key, most)? })
    }

    pub fn fixed(ms: f64) -> Result<Self, Error> {
        Self::new("delay_ms", [ms, ms])
    }
}

/// Checks and converts the parameter `key`, a delay in milliseconds.
pub(super) fn delay(key: &str, ms: f64) -> Result<Duration, Error> {
    units::delay_from_ms(ms).map_err(|why| Error::new(format!("{key}: {why}")))
}

pub(super) fn check_probability(key: &str, probability: f64) -> Result<(), Error> {
    if !(0.0..=1.0).contains(&probability) {
        return Err(Error::new(format!("{key} must be between 0 and 1")));
    }
    Ok(())
}
