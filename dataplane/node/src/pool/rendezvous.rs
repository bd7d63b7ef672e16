//! Weighted rendezvous hashing, computed for one name or as a table for all names.
//!
//! Names are hashed to slots. Each member is a candidate for every slot. It ranks the slots by a
//! permutation of its own, and a rank gives an arrival time that is exponentially distributed with
//! the member's weight as the rate. The earliest arrival owns the slot. So shares follow the
//! weights, and a member's absence changes only the slots that it owned.
//!
//! [`Candidates`] finds one slot's owner by computing every member's arrival. [`OwnerTable`] goes
//! through all arrivals in order of time until nearly every slot has an owner, which costs the same
//! for any number of members.
//!
//! Nothing here may change: members of different releases must agree.

use xxhash_rust::xxh3::xxh3_128;

const BITS: u32 = 22;
/// Enough that each of 1,024 equal members is within 5% of its share.
pub(super) const SLOTS: u32 = 1 << BITS;
const MASK: u32 = SLOTS - 1;

const FACTOR: u32 = 0x002c_1b3d;
/// Newton's iteration doubles the correct bits of a modular inverse.
const INVERSE: u32 = {
    let (mut inverse, mut step) = (FACTOR, 0);
    while step < 4 {
        inverse = inverse.wrapping_mul(2u32.wrapping_sub(FACTOR.wrapping_mul(inverse)));
        step += 1;
    }
    inverse
};

/// Mixes the high bits into the low ones. It is its own inverse.
#[inline]
fn fold(bits: u32) -> u32 {
    bits ^ bits >> (BITS / 2)
}

/// A member's weight, and the keys of its permutation of the slots.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Candidate {
    keys: [u32; 4],
    weight: f64,
}

impl Candidate {
    pub fn new(name: &[u8], weight: f64) -> Self {
        let hash = xxh3_128(name);
        Self { keys: [0, 32, 64, 96].map(|shift| (hash >> shift) as u32), weight }
    }

    pub fn fingerprint(&self) -> u32 {
        self.keys[0]
    }

    pub fn id(&self) -> u64 {
        u64::from(self.keys[0]) << 32 | u64::from(self.keys[1])
    }

    /// The slot's position in this candidate's permutation.
    #[inline]
    pub fn rank(&self, slot: u32) -> u32 {
        self.keys
            .iter()
            .fold(slot, |bits, key| fold(bits.wrapping_add(*key).wrapping_mul(FACTOR) & MASK))
    }

    /// The inverse of [`rank`](Self::rank).
    fn slot(&self, rank: u32) -> u32 {
        self.keys
            .iter()
            .rfold(rank, |bits, key| fold(bits).wrapping_mul(INVERSE).wrapping_sub(*key) & MASK)
    }

    /// The arrival time for a rank. The logarithm is computed in software, so that every machine
    /// gets the same bits.
    fn time(&self, rank: u32) -> f64 {
        -libm::log(1.0 - (f64::from(rank) + 0.5) / f64::from(SLOTS)) / self.weight
    }

    /// This candidate's arrival time at a slot.
    pub fn arrival(&self, slot: u32) -> f64 {
        self.time(self.rank(slot))
    }

    /// How many of this candidate's arrivals are no later than `time`.
    fn visited_by(&self, time: f64) -> u32 {
        let (mut low, mut high) = (0, SLOTS);
        while low < high {
            let middle = low.midpoint(high);
            (low, high) =
                if self.time(middle) <= time { (middle + 1, high) } else { (low, middle) };
        }
        low
    }
}

/// How many candidates are ranked at once, by vector instructions.
const LANES: usize = 4;

/// Candidates of one weight, with their indices. Where there are too few, one is repeated.
#[derive(Debug)]
struct CandidateGroup {
    keys: [[u32; LANES]; 4],
    indices: [u32; LANES],
}

impl CandidateGroup {
    /// Each candidate's rank in the high half of a word, and its index in the low half.
    #[inline(always)]
    fn ranks(&self, slot: u32) -> [u64; LANES] {
        let round = |bits: [u32; LANES], keys: &[u32; LANES]| {
            std::array::from_fn(|lane| {
                fold(bits[lane].wrapping_add(keys[lane]).wrapping_mul(FACTOR) & MASK)
            })
        };
        let ranks = self.keys.iter().fold([slot; LANES], round);
        std::array::from_fn(|lane| u64::from(ranks[lane]) << 32 | u64::from(self.indices[lane]))
    }
}

/// The lowest rank, and the index of its candidate.
#[inline(always)]
fn first_of(groups: &[CandidateGroup], slot: u32) -> (u32, usize) {
    let mut first = u64::MAX;
    for group in groups {
        let [a, b, c, d] = group.ranks(slot);
        first = first.min(a.min(b).min(c.min(d)));
    }
    ((first >> 32) as u32, first as u32 as usize)
}

/// The candidates by weight. Among those of one weight the lowest rank arrives first, so only one
/// time is computed for each weight.
#[derive(Debug)]
pub(super) struct Candidates(Vec<(Candidate, Vec<CandidateGroup>)>);

impl Candidates {
    /// Takes the candidates with their indices in the pool.
    pub fn new(mut candidates: Vec<(usize, Candidate)>) -> Self {
        candidates.sort_by(|a, b| a.1.weight.total_cmp(&b.1.weight));
        let group = |some: &[(usize, Candidate)]| {
            let lanes: [_; LANES] = std::array::from_fn(|lane| some[lane % some.len()]);
            let keys =
                std::array::from_fn(|round| lanes.map(|(_, candidate)| candidate.keys[round]));
            CandidateGroup { keys, indices: lanes.map(|(index, _)| index as u32) }
        };
        let equals = candidates.chunk_by(|a, b| a.1.weight == b.1.weight);
        Self(
            equals.map(|equals| (equals[0].1, equals.chunks(LANES).map(group).collect())).collect(),
        )
    }

    /// The index of the candidate that arrives first at a slot. In a tie the lower index wins.
    #[inline(always)]
    pub fn owner(&self, slot: u32) -> Option<usize> {
        match &self.0[..] {
            [(_, groups)] => Some(first_of(groups, slot).1),
            _ => self.owner_by_time(slot),
        }
    }

    #[inline(never)]
    fn owner_by_time(&self, slot: u32) -> Option<usize> {
        let arrivals = self.0.iter().map(|(any, groups)| {
            let (rank, index) = first_of(groups, slot);
            // The bits of positive numbers sort as the numbers do.
            (any.time(rank).to_bits(), index)
        });
        arrivals.min().map(|(_, index)| index)
    }
}

/// The owner of nearly every slot.
#[derive(Debug)]
pub(super) struct OwnerTable(Box<[u16]>);

impl OwnerTable {
    const UNDECIDED: u16 = u16::MAX;
    /// Time is cut into rounds, so that only arrivals in the same round need their times compared.
    const ROUNDS: u8 = 64;
    /// The last round ends when slots have had this many arrivals on average; one in 3,000 has had
    /// none.
    const VISITS: f64 = 8.0;

    pub fn new(candidates: &[Candidate]) -> Self {
        let mut owners = vec![Self::UNDECIDED; SLOTS as usize].into_boxed_slice();
        let mut decided_in = vec![Self::ROUNDS; SLOTS as usize];
        let mut visited = vec![0; candidates.len()];
        let end = Self::VISITS / candidates.iter().map(|candidate| candidate.weight).sum::<f64>();
        for round in 0..Self::ROUNDS {
            let time = end * f64::from(round + 1) / f64::from(Self::ROUNDS);
            for (number, (candidate, visited)) in (0..).zip(candidates.iter().zip(&mut visited)) {
                for rank in std::mem::replace(visited, candidate.visited_by(time))..*visited {
                    let slot = candidate.slot(rank);
                    let (owner, decided_in) =
                        (&mut owners[slot as usize], &mut decided_in[slot as usize]);
                    let arrives_first =
                        || candidate.time(rank) < candidates[usize::from(*owner)].arrival(slot);
                    if round < *decided_in || round == *decided_in && arrives_first() {
                        (*owner, *decided_in) = (number, round);
                    }
                }
            }
        }
        Self(owners)
    }

    #[inline]
    pub fn of(&self, slot: u32) -> Option<usize> {
        Some(self.0[slot as usize]).filter(|&owner| owner != Self::UNDECIDED).map(usize::from)
    }
}
