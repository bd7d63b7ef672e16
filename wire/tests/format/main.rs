//! The wire format against its specifications. Vectors are spelled out here, apart from the
//! crate's own encoders.

mod data;
mod fragments;
mod interest;
mod link;
mod management;
mod mutation;
mod names;

use poolcache_wire::NameBuf;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect()
}

/// The element of type `typ` whose value is `value`, both sides in hexadecimal.
fn el(typ: usize, value: &str) -> String {
    let var = |n: usize| if n < 253 { format!("{n:02x}") } else { format!("fd{n:04x}") };
    format!("{} {} {value} ", var(typ), var(hex(value).len()))
}

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

fn seeded(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}
