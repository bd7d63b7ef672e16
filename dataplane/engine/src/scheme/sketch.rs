//! Estimating the popularity of names in fixed memory.

use poolcache_tables::NameHash;

/// A count-min sketch of how often names were seen lately. It may overcount but never undercounts,
/// except that all counts halve from time to time so that old popularity fades.
#[derive(Clone, Debug)]
pub struct Sketch {
    counts: Vec<u16>,
    until_halving: usize,
}

impl Sketch {
    /// A sketch that tells apart about `names` names, in 8 to 16 bytes for each.
    pub fn new(names: usize) -> Self {
        let counts = vec![0; (names.clamp(16, 1 << 24) * 4).next_power_of_two()];
        Self { until_halving: counts.len() * 4, counts }
    }

    fn indices(&self, name: NameHash) -> [usize; 4] {
        let stride = name.0 >> 32 | 1;
        [0, 1, 2, 3].map(|row| name.0.wrapping_add(stride * row) as usize & (self.counts.len() - 1))
    }

    /// The count of a name.
    pub fn count(&self, name: NameHash) -> u16 {
        self.indices(name).map(|index| self.counts[index]).into_iter().min().unwrap_or(0)
    }

    /// Counts a name once more.
    pub fn add(&mut self, name: NameHash) {
        let count = self.count(name).saturating_add(1);
        for index in self.indices(name) {
            self.counts[index] = self.counts[index].max(count);
        }
        self.until_halving -= 1;
        if self.until_halving == 0 {
            self.until_halving = self.counts.len() * 4;
            self.counts.iter_mut().for_each(|count| *count /= 2);
        }
    }
}
