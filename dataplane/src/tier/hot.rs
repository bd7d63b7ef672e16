//! Which names a member keeps its own copy of, although another member owns them.
//!
//! A copy saves a crossing to the owner for each request, and takes the room of a name that the
//! pool could hold instead. So a name gets one when it has caused several of the member's recent
//! crossings, where "recent" grows with the cache. Steep popularity then gives many copies, and
//! even popularity none. A copy leaves like any packet, when the policy evicts it.

use poolcache_tables::{Key, NameHash};

use super::near::{Admission, NearCopies};

/// A name is hot from this many recent crossings on.
const HOT: u8 = 6;
/// Counts halve after this many crossings for each packet of the cache.
const PERIOD_PER_PACKET: usize = 1;
/// The sketch has this many counters for each crossing of a period, so that few names share both theirs.
const COUNTERS_PER_CROSSING: usize = 4;
const MAX_COUNTERS: usize = 1 << 16;
/// Both counters of a name are in one line of the processor's cache.
const LINE: usize = 64;

pub(crate) enum HotCopies {
    ByDemand(Crossings),
    Fixed(NearCopies),
}

impl HotCopies {
    /// `limit` fixes the number of copies.
    pub fn new(limit: Option<usize>) -> Self {
        limit.map_or(Self::ByDemand(Crossings::default()), |n| Self::Fixed(NearCopies::new(n)))
    }

    /// Counts a request for a name that another member owns, at a cache of so many packets.
    /// Returns whether its Data should be offered to [`admit`](Self::admit).
    #[inline]
    pub fn count_crossing(&mut self, name: NameHash, packets: impl FnOnce() -> usize) -> bool {
        match self {
            Self::ByDemand(crossings) => crossings.count(name, packets) >= HOT,
            Self::Fixed(near) => {
                near.count_request(name);
                true
            }
        }
    }

    /// Counts a request that this member's cache has answered.
    #[inline]
    pub fn count_hit(&mut self, name: NameHash, is_copy: bool) {
        if let Self::Fixed(near) = self
            && is_copy
        {
            near.count_request(name);
        }
    }

    pub fn admit(&mut self, key: Key<'_>) -> Admission {
        match self {
            Self::ByDemand(_) => Admission::Admitted,
            Self::Fixed(near) => near.admit(key),
        }
    }
}

/// A count-min sketch of recent crossings.
#[derive(Default)]
pub(crate) struct Crossings {
    lines: Vec<[u8; LINE]>,
    until_halving: usize,
}

impl Crossings {
    #[inline]
    fn count(&mut self, name: NameHash, packets: impl FnOnce() -> usize) -> u8 {
        if self.until_halving == 0 {
            self.begin_period(packets());
        }
        self.until_halving -= 1;
        let place = (name.0 >> 12) as usize & (self.lines.len() - 1);
        let (line, first, second) =
            (&mut self.lines[place], name.0 as usize % LINE, (name.0 >> 6) as usize % LINE);
        let count = line[first].min(line[second]).saturating_add(1);
        line[first] = line[first].max(count);
        line[second] = line[second].max(count);
        count
    }

    #[cold]
    fn begin_period(&mut self, packets: usize) {
        let most = MAX_COUNTERS / COUNTERS_PER_CROSSING;
        self.until_halving = packets.saturating_mul(PERIOD_PER_PACKET).clamp(1, most);
        let lines = (self.until_halving * COUNTERS_PER_CROSSING).div_ceil(LINE).next_power_of_two();
        if lines == self.lines.len() {
            self.lines.as_flattened_mut().iter_mut().for_each(|count| *count /= 2);
        } else {
            self.lines = vec![[0; LINE]; lines];
        }
    }
}
