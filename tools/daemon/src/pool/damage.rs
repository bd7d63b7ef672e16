//! Seeded damage to encoded messages, for the tests of their parsers.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

/// `count` copies of `valid`, each with a few bytes changed, inserted or cut off.
pub fn damaged(valid: &[u8], count: u64) -> impl Iterator<Item = Vec<u8>> {
    (0..count).map(move |seed| {
        let (mut rng, mut bytes) = (SmallRng::seed_from_u64(seed), valid.to_vec());
        for _ in 0..rng.random_range(1..4) {
            let at = rng.random_range(0..=bytes.len());
            match rng.random_range(0..4) {
                0 => bytes.truncate(at),
                // The largest number, where a length or a count was.
                1 => drop(bytes.splice(at..at, [0xff; 9].into_iter().chain([1]))),
                2 => bytes.insert(at, rng.random()),
                _ => bytes.get_mut(at).into_iter().for_each(|byte| *byte = rng.random()),
            }
        }
        bytes
    })
}
