//! The layers' share of the hop state. It follows the scheme's own bytes, which the scheme gets back
//! unchanged: the fields that are present, a byte that says which, and two bytes that mark it.

use poolcache_engine::scheme::HopState;

use super::codec::{Id, Reader, Remaining};

const MARK: [u8; 2] = [0xf5, 0x1a];
const REMAINING: u8 = 1;
const TRACE: u8 = 2;
const SPECIFIC: u8 = 4;
const SEARCH: u8 = 8;

/// Where Data came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Trace {
    /// The producer's gateway.
    pub gateway: Id,
    /// The links between that gateway and the sender.
    pub hops: u8,
    /// It came from a cache or from a producer that has moved, so it says nothing of other names.
    pub is_specific: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Trailer {
    /// How long the Data stays valid.
    pub remaining: Option<Remaining>,
    pub trace: Option<Trace>,
    /// The Interest is to be flooded whatever routes say.
    pub is_search: bool,
}

impl Trailer {
    /// The scheme's state and the trailer, which is empty if there is none.
    pub fn split(state: &[u8]) -> (&[u8], Self) {
        Self::parse(state).unwrap_or((state, Self::default()))
    }

    fn parse(state: &[u8]) -> Option<(&[u8], Self)> {
        let (&flags, rest) = state.strip_suffix(&MARK)?.split_last()?;
        let has = |flag| flags & flag != 0;
        let length = 4 * usize::from(has(REMAINING)) + 9 * usize::from(has(TRACE));
        let (own, fields) = rest.split_at(rest.len().checked_sub(length)?);
        let mut fields = Reader(fields);
        let mut trailer = Self { is_search: has(SEARCH), ..Self::default() };
        if has(REMAINING) {
            trailer.remaining = fields.remaining();
        }
        if has(TRACE) {
            let (gateway, hops) = (fields.id()?, fields.u8()?);
            trailer.trace = Some(Trace { gateway, hops, is_specific: has(SPECIFIC) });
        }
        Some((own, trailer))
    }

    /// Returns false, and leaves the state as it is, if the scheme has left no room.
    pub fn append(self, state: &mut HopState) -> bool {
        if self == Self::default() && !state.ends_with(&MARK) {
            return true;
        }
        let (mut bytes, mut flags) = (HopState::new(), SEARCH * u8::from(self.is_search));
        if let Some(remaining) = self.remaining {
            flags |= REMAINING;
            bytes.extend(remaining.to_bytes());
        }
        if let Some(trace) = self.trace {
            flags |= TRACE | (SPECIFIC * u8::from(trace.is_specific));
            bytes.extend(trace.gateway.to_bytes().into_iter().chain([trace.hops]));
        }
        bytes.extend([flags].into_iter().chain(MARK));
        state.try_extend_from_slice(&bytes).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scheme_gets_its_own_state_back_even_if_that_looks_like_a_trailer() {
        let trace = Some(Trace { gateway: Id(7), hops: 3, is_specific: true });
        let full = Trailer { remaining: Some(Remaining(9)), trace, is_search: true };
        for own in [&[][..], &[1], &[0, 0xf5, 0x1a], &[0xff; 48]] {
            for trailer in [Trailer::default(), full] {
                let mut state = HopState::try_from(own).unwrap();
                assert!(trailer.append(&mut state));
                assert_eq!(Trailer::split(&state), (own, trailer));
            }
        }
        assert!(!full.append(&mut HopState::try_from(&[0; 49][..]).unwrap()));
    }
}
