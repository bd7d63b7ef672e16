//! Encodings of hop state that several schemes share.

use poolcache_engine::scheme::HopState;

/// Hop state of one byte. It tells the next node that the packet comes from a node that runs the
/// scheme, not straight from a consumer or a producer.
pub(crate) fn mark() -> HopState {
    HopState::from_iter([1])
}

/// Encodes numbers as hop state, in eight big-endian bytes each.
pub(crate) fn encode_numbers<const N: usize>(numbers: [u64; N]) -> HopState {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

/// Decodes [`encode_numbers`]. Returns `None` unless the state holds exactly `N` numbers.
pub(crate) fn decode_numbers<const N: usize>(state: &[u8]) -> Option<[u64; N]> {
    let (numbers, []) = state.as_chunks::<8>() else { return None };
    Some(<[[u8; 8]; N]>::try_from(numbers).ok()?.map(u64::from_be_bytes))
}
