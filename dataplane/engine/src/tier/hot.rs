//! Which names a member keeps its own copy of, although another member owns them.
//!
//! A copy saves a remote fetch for each request, and takes the room of a name that the pool could
//! hold instead. So a name gets a copy when it has caused several of the member's recent remote
//! fetches, where "recent" grows with the cache. Skewed popularity then gives many copies, and
//! uniform popularity none. The policy evicts a copy like any other packet.

use poolcache_tables::{Key, NameHash, Tables, prefetch};

use crate::scheme::{Admission, NearCopies};

/// The tag of a cached packet that another member owns.
pub(crate) const HOT_COPY: u64 = 1;

/// A name is hot from this many recent remote fetches on, or from the minimum where room is
/// plentiful.
const MAX_THRESHOLD: usize = 6;
const MIN_THRESHOLD: usize = 3;
/// Counts halve after as many remote fetches as the cache holds packets, but after no more than
/// this. A larger cache lowers the threshold instead, so that the sketch stays small.
const MAX_PERIOD: usize = 1 << 14;
/// The sketch has this many counters for each fetch of a period, so that few names share both of
/// theirs.
const COUNTERS_PER_FETCH: usize = 4;
/// How often the threshold is recomputed, in remote fetches.
const REVIEW_EVERY: usize = 256;
/// Both counters of a name are in one line of the processor's cache.
const LINE: usize = 64;
/// The packet size that is assumed for a capacity in bytes while the cache is empty.
const USUAL_PACKET: u64 = 1024;

pub(crate) enum HotCopies {
    ByDemand(DemandSketch),
    Fixed(NearCopies),
}

impl HotCopies {
    /// `limit` fixes the number of copies.
    pub fn new(limit: Option<usize>) -> Self {
        limit.map_or(Self::ByDemand(DemandSketch::default()), |n| Self::Fixed(NearCopies::new(n)))
    }

    /// Starts to fetch the memory that [`count_remote_fetch`](Self::count_remote_fetch) will need.
    #[inline(always)]
    pub fn prefetch(&self, name: NameHash) {
        if let Self::ByDemand(sketch) = self {
            prefetch(sketch.lines.as_ptr().wrapping_add(sketch.index(name)));
        }
    }

    /// Counts Data that another member owns, and decides on a copy of it. `key` has the Data's name,
    /// and the hash of the name that was asked for.
    #[inline(always)]
    pub fn count_remote_fetch(&mut self, key: Key<'_>, tables: &Tables) -> Admission {
        match self {
            Self::ByDemand(sketch) => match sketch.is_hot(key.hash, tables) {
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
pub(crate) fn capacity_in_packets(tables: &Tables) -> usize {
    let mean = tables.cached_bytes().checked_div(tables.cached_packets() as u64);
    let capacity = tables.capacity();
    (capacity.amount() / capacity.cost(mean.unwrap_or(USUAL_PACKET) as usize)) as usize
}

/// A count-min sketch of recent remote fetches.
#[derive(Default)]
pub(crate) struct DemandSketch {
    lines: Vec<Line>,
    threshold: u8,
    until_review: usize,
    until_halving: usize,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([u8; LINE]);

impl DemandSketch {
    #[inline(always)]
    fn index(&self, name: NameHash) -> usize {
        (name.0 >> 12) as usize & self.lines.len().wrapping_sub(1)
    }

    #[inline(always)]
    fn is_hot(&mut self, name: NameHash, tables: &Tables) -> bool {
        if self.until_review == 0 {
            self.review(capacity_in_packets(tables), tables.cached_packets());
        }
        self.until_review -= 1;
        let (index, first, second) =
            (self.index(name), name.0 as usize % LINE, (name.0 >> 6) as usize % LINE);
        let Line(line) = &mut self.lines[index];
        let count = line[first].min(line[second]).saturating_add(1);
        line[first] = line[first].max(count);
        line[second] = line[second].max(count);
        count >= self.threshold
    }

    /// Recomputes the threshold, and halves the counts at the end of a period.
    #[cold]
    fn review(&mut self, packets: usize, cached: usize) {
        let threshold = if cached < packets / 2 {
            MIN_THRESHOLD
        } else {
            MAX_THRESHOLD * MAX_PERIOD / packets.max(1)
        };
        self.threshold = threshold.clamp(MIN_THRESHOLD, MAX_THRESHOLD) as u8;
        if self.until_halving == 0 {
            self.until_halving = packets.clamp(1, MAX_PERIOD);
            let lines =
                (self.until_halving * COUNTERS_PER_FETCH).div_ceil(LINE).next_power_of_two();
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
