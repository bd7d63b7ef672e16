//! Encodings of hop state that several schemes share.

use poolcache_engine::scheme::HopState;

/// Hop state that says only that a node with the scheme sent the packet.
pub(crate) fn mark() -> HopState {
    HopState::from_iter([1])
}

/// Hop state that holds numbers.
pub(crate) fn numbers_state<const N: usize>(numbers: [u64; N]) -> HopState {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

/// The numbers in hop state, if it holds exactly so many.
pub(crate) fn state_numbers<const N: usize>(state: &[u8]) -> Option<[u64; N]> {
    let (numbers, []) = state.as_chunks::<8>() else { return None };
    Some(<[[u8; 8]; N]>::try_from(numbers).ok()?.map(u64::from_be_bytes))
}
