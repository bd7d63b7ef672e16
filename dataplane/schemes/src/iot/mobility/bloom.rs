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

fn cells(key: NameHash) -> impl Iterator<Item = usize> {
    (0..HASHES).map(move |row| (key.0 >> (16 * row)) as usize % CELLS)
}

impl StableBloom {
    pub fn new() -> Self {
        Self(vec![0; CELLS].into())
    }

    /// Inserts a key. `random`, from 0 up to 1, chooses the cells that age.
    pub fn insert(&mut self, key: NameHash, random: f64) {
        let first = (random * CELLS as f64) as usize;
        for cell in first..first + AGED {
            self.0[cell % CELLS] = self.0[cell % CELLS].saturating_sub(1);
        }
        cells(key).for_each(|cell| self.0[cell] = FULL);
    }

    pub fn contains(&self, key: NameHash) -> bool {
        cells(key).all(|cell| self.0[cell] > 0)
    }

    pub fn remove(&mut self, key: NameHash) {
        if self.contains(key) {
            cells(key).for_each(|cell| self.0[cell] = 0);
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
