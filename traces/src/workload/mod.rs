//! Seeded synthetic workloads: independent requests whose popularity follows Zipf's law.

mod file;
mod write;

use poolcache_wire::{Component, NameBuf};
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, Zipf};
use rand_xoshiro::Xoshiro256PlusPlus;

pub use self::file::generate_file;
use crate::InvalidOption;

/// The most names. Ranks are drawn as floating-point numbers, which must tell them all apart.
const MAX_NAMES: u64 = 1 << 40;

/// Rank `r`, from 0, is drawn in proportion to `(r + 1)^-alpha`. It needs no table.
#[derive(Clone, Copy, Debug)]
pub struct Popularity {
    names: u64,
    /// None if all names are equally popular.
    zipf: Option<Zipf<f64>>,
}

impl Popularity {
    /// Fails unless there are 1 to 2^40 names and `alpha` is from 0 (uniform) to 100.
    pub fn new(names: u64, alpha: f64) -> Result<Self, InvalidOption> {
        if !(1..=MAX_NAMES).contains(&names) {
            return Err(InvalidOption(format!(
                "the number of names must be from 1 to {MAX_NAMES}, not {names}"
            )));
        }
        if !(0.0..=100.0).contains(&alpha) {
            return Err(InvalidOption(format!(
                "alpha must be from 0 (uniform) to 100, not {alpha}"
            )));
        }
        // The sampler divides by 1 - alpha, and loses its precision right beside 1.
        let exponent = if (alpha - 1.0).abs() < 1e-6 { 1.0 } else { alpha };
        let zipf =
            Zipf::new(names as f64, exponent).map_err(|error| InvalidOption(error.to_string()))?;
        Ok(Self { names, zipf: (alpha > 0.0).then_some(zipf) })
    }

    /// Draws a rank; 0 is the most popular.
    #[inline]
    pub fn sample(&self, rng: &mut impl Rng) -> u64 {
        match &self.zipf {
            Some(zipf) => (zipf.sample(rng) as u64).clamp(1, self.names) - 1,
            None => rng.random_range(0..self.names),
        }
    }
}

/// A sequence of requests that its fields determine.
#[derive(Clone, Debug)]
pub struct Workload {
    /// How many requests there are.
    pub requests: u64,
    /// How many names they are drawn from.
    pub names: u64,
    /// The Zipf exponent; 0 is uniform.
    pub alpha: f64,
    /// The seed of the draws.
    pub seed: u64,
    /// The prefixes that the names spread under; `/example` if there is none.
    pub prefixes: Vec<NameBuf>,
}

impl Workload {
    /// The rank of each request, in order.
    pub fn ranks(&self) -> Result<impl Iterator<Item = u64> + use<>, InvalidOption> {
        let popularity = Popularity::new(self.names, self.alpha)?;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        Ok((0..self.requests).map(move |_| popularity.sample(&mut rng)))
    }

    /// Replaces `name` with the name of a rank: a prefix, then the rank in decimal.
    /// Ranks take the prefixes in turn.
    pub fn name(&self, rank: u64, name: &mut NameBuf) {
        name.clear();
        match rank.checked_rem(self.prefixes.len() as u64) {
            Some(index) => name.append(self.prefixes[index as usize].as_name()),
            None => name.push(Component::generic("example")),
        };
        name.push(Component::generic(itoa::Buffer::new().format(rank)));
    }
}
