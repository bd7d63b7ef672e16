//! Independent random streams from one seed.

use rand::SeedableRng;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub(crate) type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// The seeds of one run. They do not depend on the combination, so every scheme gets the same map
/// and the same requests.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seeds(u64);

impl Seeds {
    pub fn new(seed: u64, run: u32) -> Self {
        Self(xxh3_64_with_seed(&run.to_le_bytes(), seed))
    }

    /// A seed for one purpose. `user` tells apart the nodes that each need a stream for it.
    pub fn seed(self, purpose: &str, user: u32) -> u64 {
        xxh3_64_with_seed(&user.to_le_bytes(), xxh3_64_with_seed(purpose.as_bytes(), self.0))
    }

    pub fn rng(self, purpose: &str, user: u32) -> Rng {
        Rng::seed_from_u64(self.seed(purpose, user))
    }
}
