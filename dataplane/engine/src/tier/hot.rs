//! Which names a member keeps its own copy of, although another member owns them.
//!
//! A copy saves a crossing to the owner for each request, and takes the room of a name that the
//! pool could hold instead. So a name gets one when it has caused several of the member's recent
//! crossings, where "recent" grows with the cache. Steep popularity then gives many copies, and
//! even popularity none. A copy leaves like any packet, when the policy evicts it.

use poolcache_tables::{Key, NameHash, Tables, prefetch};

use crate::scheme::{Admission, NearCopies};

/// A name is hot from this many recent crossings on, or from the least where room is plentiful.
const HOT: usize = 6;
const LEAST_HOT: usize = 3;
/// Counts halve after as many crossings as the cache holds packets, but after no more than this.
/// A larger cache lowers the threshold instead, so that the sketch stays small.
const LONGEST_PERIOD: usize = 1 << 14;
/// The sketch has this many counters for each crossing of a period, so that few names share both theirs.
const COUNTERS_PER_CROSSING: usize = 4;
/// How often the threshold is set anew, in crossings.
const REVIEW_EVERY: usize = 256;
/// Both counters of a name are in one line of the processor's cache.
const LINE: usize = 64;
/// The packet size at which a capacity in bytes is taken while the cache is empty.
const USUAL_PACKET: u64 = 1024;

pub(crate) enum HotCopies {
    ByDemand(Crossings),
    Fixed(NearCopies),
}

impl HotCopies {
    /// `limit` fixes the number of copies.
    pub fn new(limit: Option<usize>) -> Self {
        limit.map_or(Self::ByDemand(Crossings::default()), |n| Self::Fixed(NearCopies::new(n)))
    }

    /// Starts to fetch the memory that [`count_crossing`](Self::count_crossing) will need.
    #[inline(always)]
    pub fn prefetch(&self, name: NameHash) {
        if let Self::ByDemand(crossings) = self {
            prefetch(crossings.lines.as_ptr().wrapping_add(crossings.place(name)));
        }
    }

    /// Counts Data that another member owns, and decides on a copy of it. `key` has the Data's name,
    /// and the hash of the name that was asked for.
    #[inline(always)]
    pub fn count_crossing(&mut self, key: Key<'_>, tables: &Tables) -> Admission {
        match self {
            Self::ByDemand(crossings) => match crossings.is_hot(key.hash, tables) {
                true => Admission::Admitted,
                false => Admission::Refused,
            },
            Self::Fixed(near) => {
                near.count_request(key.hash);
                near.admit(key)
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
}

/// About how many packets a full shard holds.
pub(crate) fn packets_of(tables: &Tables) -> usize {
    let mean = tables.cached_bytes().checked_div(tables.cached_packets() as u64);
    let capacity = tables.capacity();
    (capacity.amount() / capacity.cost(mean.unwrap_or(USUAL_PACKET) as usize)) as usize
}

/// A count-min sketch of recent crossings.
#[derive(Default)]
pub(crate) struct Crossings {
    lines: Vec<Line>,
    threshold: u8,
    until_review: usize,
    until_halving: usize,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([u8; LINE]);

impl Crossings {
    #[inline(always)]
    fn place(&self, name: NameHash) -> usize {
        (name.0 >> 12) as usize & self.lines.len().wrapping_sub(1)
    }

    #[inline(always)]
    fn is_hot(&mut self, name: NameHash, tables: &Tables) -> bool {
        if self.until_review == 0 {
            self.review(packets_of(tables), tables.cached_packets());
        }
        self.until_review -= 1;
        let (place, first, second) =
            (self.place(name), name.0 as usize % LINE, (name.0 >> 6) as usize % LINE);
        let Line(line) = &mut self.lines[place];
        let count = line[first].min(line[second]).saturating_add(1);
        line[first] = line[first].max(count);
        line[second] = line[second].max(count);
        count >= self.threshold
    }

    #[cold]
    fn review(&mut self, packets: usize, cached: usize) {
        let threshold =
            if cached < packets / 2 { LEAST_HOT } else { HOT * LONGEST_PERIOD / packets.max(1) };
        self.threshold = threshold.clamp(LEAST_HOT, HOT) as u8;
        if self.until_halving == 0 {
            self.until_halving = packets.clamp(1, LONGEST_PERIOD);
            let lines =
                (self.until_halving * COUNTERS_PER_CROSSING).div_ceil(LINE).next_power_of_two();
            if lines == self.lines.len() {
                self.lines.iter_mut().for_each(|Line(line)| *line = line.map(|count| count / 2));
            } else {
                self.lines = vec![Line([0; LINE]); lines];
            }
        }
        self.until_review = self.until_halving.min(REVIEW_EVERY);
        self.until_halving -= self.until_review;
    }
}
