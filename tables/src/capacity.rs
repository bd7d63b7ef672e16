//! How much a content store holds.

use std::fmt;
use std::str::FromStr;

use crate::memory::slot_size;

/// The size of a content store. It parses from `10000` (packets) or `512MiB` (bytes).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Capacity {
    /// A number of packets, whatever their size.
    Packets(u64),
    /// An amount of memory, which covers the packets and their index.
    Bytes(u64),
}

/// The average size of the index, for each name.
pub(crate) const INDEX_BYTES: u64 = 16;
/// The memory of a cached packet beyond its buffer: its name entry and its share of the index.
const ENTRY_BYTES: u64 = 64 + INDEX_BYTES;

/// Largest first, and binary before decimal, which is the order to print in.
const UNITS: [(&str, u64); 9] = [
    ("TiB", 1 << 40),
    ("GiB", 1 << 30),
    ("MiB", 1 << 20),
    ("TB", 1_000_000_000_000),
    ("GB", 1_000_000_000),
    ("MB", 1_000_000),
    ("KiB", 1 << 10),
    ("kB", 1000),
    ("B", 1),
];

impl Capacity {
    /// The number of packets or bytes.
    #[inline]
    pub fn amount(self) -> u64 {
        let (Self::Packets(amount) | Self::Bytes(amount)) = self;
        amount
    }

    /// How much of [`amount`](Self::amount) a packet of `len` bytes takes.
    #[inline]
    pub fn cost(self, len: usize) -> u64 {
        match self {
            Self::Packets(_) => 1,
            Self::Bytes(_) => slot_size(len) as u64 + ENTRY_BYTES,
        }
    }

    /// Whether both count packets, or both count bytes.
    pub(crate) fn has_unit_of(self, other: Self) -> bool {
        std::mem::discriminant(&self) == std::mem::discriminant(&other)
    }

    /// The part of shard `index` of `shards`. The parts add up to the whole.
    #[must_use]
    pub fn part(self, index: usize, shards: usize) -> Self {
        let (whole, shards) = (self.amount(), shards.max(1) as u64);
        let amount = whole / shards + u64::from((index as u64) < whole % shards);
        match self {
            Self::Packets(_) => Self::Packets(amount),
            Self::Bytes(_) => Self::Bytes(amount),
        }
    }
}

/// Text that is no [`Capacity`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is not a capacity; give a number of packets such as 10000, or a size such as 512MiB"
)]
pub struct CapacityError(String);

impl FromStr for Capacity {
    type Err = CapacityError;

    fn from_str(text: &str) -> Result<Self, CapacityError> {
        let error = || CapacityError(text.chars().take(100).collect());
        let plain = text.trim().replace('_', "");
        let (number, unit) = plain.split_at(plain.find(char::is_alphabetic).unwrap_or(plain.len()));
        if unit.is_empty() {
            return number.parse().map(Self::Packets).map_err(|_| error());
        }
        let (_, scale) = UNITS.iter().find(|u| u.0.eq_ignore_ascii_case(unit)).ok_or_else(error)?;
        let bytes = number.trim_end().parse::<f64>().map_err(|_| error())? * *scale as f64;
        (0.0..u64::MAX as f64)
            .contains(&bytes)
            .then_some(Self::Bytes(bytes as u64))
            .ok_or_else(error)
    }
}

impl fmt::Display for Capacity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Packets(packets) => write!(f, "{packets}"),
            Self::Bytes(bytes) => {
                let fits = |unit: &&(&str, u64)| bytes > 0 && bytes.is_multiple_of(unit.1);
                let (unit, scale) = UNITS.iter().find(fits).unwrap_or(&("B", 1));
                write!(f, "{}{unit}", bytes / scale)
            }
        }
    }
}
