//! The hash of a name, computed once for a packet and used by every table.

use std::hash::{BuildHasher, Hasher};

use bytemuck::{Pod, Zeroable};
use poolcache_wire::Name;

/// A keyed hash of a whole name. It means nothing outside the process that computed it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(transparent)]
pub struct NameHash(pub u64);

impl NameHash {
    /// Which of `shards` owns the name. The index uses other bits, so each shard fills evenly.
    #[inline]
    pub fn shard(self, shards: usize) -> usize {
        ((u64::from((self.0 >> 24) as u32) * shards as u64) >> 32) as usize
    }
}

/// A name with its hash.
#[derive(Clone, Copy, Debug)]
pub struct Key<'a> {
    /// The name, without an implicit digest.
    pub name: Name<'a>,
    /// Its hash.
    pub hash: NameHash,
}

/// Hashes names. All shards of a node share one.
#[derive(Clone, Debug)]
pub struct NameHasher(ahash::RandomState);

impl NameHasher {
    /// A hasher with a secret key, so that an attacker cannot build names that collide.
    pub fn random() -> Self {
        Self(ahash::RandomState::new())
    }

    /// A hasher that is the same in every run, for experiments.
    pub fn seeded(seed: u64) -> Self {
        use rand::{RngCore, SeedableRng};
        let mut keys = rand_xoshiro::SplitMix64::seed_from_u64(seed);
        let [a, b, c, d] = std::array::from_fn(|_| keys.next_u64());
        Self(ahash::RandomState::with_seeds(a, b, c, d))
    }

    /// The hash of encoded name components.
    #[inline(always)]
    pub fn hash(&self, components: &[u8]) -> NameHash {
        let mut hasher = self.0.build_hasher();
        hasher.write(components);
        NameHash(hasher.finish())
    }

    /// A name with its hash.
    #[inline(always)]
    pub fn key<'a>(&self, name: Name<'a>) -> Key<'a> {
        Key { name, hash: self.hash(name.as_bytes()) }
    }

    /// The keyed hash of anything else.
    #[inline]
    pub fn hash_value(&self, value: impl std::hash::Hash) -> u64 {
        self.0.hash_one(value)
    }
}
