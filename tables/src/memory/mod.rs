//! The tables' storage: dense arrays on huge pages that give memory back when they shrink.

mod arena;
mod compact_vec;
mod cpu;
mod huge_vec;
mod slab;

pub use arena::Lines;
pub(crate) use arena::{Arena, Slot, slot_size};
pub(crate) use compact_vec::{CompactVec, SMALL, growth};
pub use cpu::prefetch;
pub(crate) use cpu::{matching_bytes, same_bytes};
pub(crate) use huge_vec::HugeVec;
pub(crate) use slab::{Slab, compact};
