//! A stable Bloom filter (Deng and Rafiei, 2006): each insertion also ages a few cells, so old keys
//! fade and the filter never fills up.

use poolcache_tables::NameHash;

const CELLS: usize = 1 << 16;
const HASHES: u64 = 4;
const FULL: u8 = 3;
/// Cells aged by each insertion. With the above, false positives settle below 1%, and half the
/// keys outlast some 3,000 later insertions.
const AGED: usize = 32;

pub(super) struct StableBloom(Box<[u8]>);

fn places(key: NameHash) -> impl Iterator<Item = usize> {
    (0..HASHES).map(move |row| (key.0 >> (16 * row)) as usize % CELLS)
}

impl StableBloom {
    pub fn new() -> Self {
        Self(vec![0; CELLS].into())
    }

    /// `lot` is a random number from 0 up to 1, and chooses the cells that age.
    pub fn insert(&mut self, key: NameHash, lot: f64) {
        let first = (lot * CELLS as f64) as usize;
        for place in first..first + AGED {
            self.0[place % CELLS] = self.0[place % CELLS].saturating_sub(1);
        }
        places(key).for_each(|place| self.0[place] = FULL);
    }

    pub fn contains(&self, key: NameHash) -> bool {
        places(key).all(|place| self.0[place] > 0)
    }

    pub fn remove(&mut self, key: NameHash) {
        if self.contains(key) {
            places(key).for_each(|place| self.0[place] = 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn an_endless_stream_keeps_recent_keys_and_few_false_ones() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let keys: Vec<_> = (0..300_000).map(|_| NameHash(rng.random())).collect();
        let mut filter = StableBloom::new();
        keys.iter().for_each(|&key| filter.insert(key, rng.random()));
        let found = |keys: &[NameHash]| keys.iter().filter(|&&key| filter.contains(key)).count();
        assert!(found(&keys[keys.len() - 500..]) >= 490);
        assert!(found(&keys[..100_000]) < 1000);
    }
}
