//! The layers' part of the hop state, appended to the wrapped scheme's own bytes.
//!
//! A trailer is the optional fields, a byte of flags that says which are present, and two magic
//! bytes. The next node strips it, so its scheme receives exactly the bytes that were sent.

use poolcache_engine::scheme::HopState;

use super::codec::{FieldReader, Id, Remaining};

const MAGIC: [u8; 2] = [0xf5, 0x1a];
const REMAINING: u8 = 1;
const ORIGIN: u8 = 2;
const SPECIFIC: u8 = 4;
const SEARCH: u8 = 8;

/// Where Data came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Origin {
    /// The producer's gateway.
    pub gateway: Id,
    /// The links between that gateway and the sender.
    pub hops: u8,
    /// The Data came from a cache or from a producer that has moved, so its route holds only for
    /// its own name and not for its prefixes.
    pub is_specific: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Trailer {
    /// How long the Data stays valid.
    pub remaining: Option<Remaining>,
    pub origin: Option<Origin>,
    /// The Interest is a search: every node floods it, whatever its routes say.
    pub is_search: bool,
}

impl Trailer {
    /// Splits hop state into the scheme's bytes and the trailer. A missing trailer reads as the
    /// default.
    pub fn split(state: &[u8]) -> (&[u8], Self) {
        Self::parse(state).unwrap_or((state, Self::default()))
    }

    fn parse(state: &[u8]) -> Option<(&[u8], Self)> {
        let (&flags, rest) = state.strip_suffix(&MAGIC)?.split_last()?;
        let has = |flag| flags & flag != 0;
        let length = 4 * usize::from(has(REMAINING)) + 9 * usize::from(has(ORIGIN));
        let (own, fields) = rest.split_at(rest.len().checked_sub(length)?);
        let mut fields = FieldReader(fields);
        let mut trailer = Self { is_search: has(SEARCH), ..Self::default() };
        if has(REMAINING) {
            trailer.remaining = fields.remaining();
        }
        if has(ORIGIN) {
            let (gateway, hops) = (fields.id()?, fields.u8()?);
            trailer.origin = Some(Origin { gateway, hops, is_specific: has(SPECIFIC) });
        }
        Some((own, trailer))
    }

    /// Appends the trailer. Returns false, and leaves the state unchanged, if it does not fit.
    pub fn append(self, state: &mut HopState) -> bool {
        if self == Self::default() && !state.ends_with(&MAGIC) {
            return true;
        }
        let (mut bytes, mut flags) = (HopState::new(), SEARCH * u8::from(self.is_search));
        if let Some(remaining) = self.remaining {
            flags |= REMAINING;
            bytes.extend(remaining.to_bytes());
        }
        if let Some(origin) = self.origin {
            flags |= ORIGIN | (SPECIFIC * u8::from(origin.is_specific));
            bytes.extend(origin.gateway.to_bytes().into_iter().chain([origin.hops]));
        }
        bytes.extend([flags].into_iter().chain(MAGIC));
        state.try_extend_from_slice(&bytes).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scheme_gets_its_own_state_back_even_if_that_looks_like_a_trailer() {
        let origin = Some(Origin { gateway: Id(7), hops: 3, is_specific: true });
        let full = Trailer { remaining: Some(Remaining(9)), origin, is_search: true };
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
