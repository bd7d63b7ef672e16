//! The built-in caching schemes, one in each file.

mod betweenness;
mod consumer_cache;
mod edge;
pub mod iot;
mod lcd;
mod lce;
mod none;
mod pool;
mod poolcache;
mod probcache;
mod survey;
mod unanswered;

use crate::scheme::{HopState, Param, SchemeKind};

const TABLE: Param =
    Param::whole("table", "The most names that a router keeps a record of", 65536, (1, 1 << 24));

/// Longer prefixes of a name leave no trace in a scheme's records, which bounds the work for one packet.
const MAX_DEPTH: usize = 16;

/// The registry. Commands, help and the manual list schemes in this order.
pub(crate) const FAMILIES: &[&[SchemeKind]] = &[
    &[
        none::KIND,
        pool::KIND,
        poolcache::KIND,
        lce::KIND,
        lcd::KIND,
        probcache::KIND,
        betweenness::KIND,
        edge::KIND,
        consumer_cache::KIND,
    ],
    // Each further family is a folder with its own list.
    iot::KINDS,
    survey::KINDS,
];

/// Hop state that says only that a node with the scheme sent the packet.
fn mark() -> HopState {
    HopState::from_iter([1])
}

/// Hop state that holds numbers.
fn numbers_state<const N: usize>(numbers: [u64; N]) -> HopState {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

/// The numbers in hop state, if it holds exactly so many.
fn state_numbers<const N: usize>(state: &[u8]) -> Option<[u64; N]> {
    let (numbers, []) = state.as_chunks::<8>() else { return None };
    Some(<[[u8; 8]; N]>::try_from(numbers).ok()?.map(u64::from_be_bytes))
}
