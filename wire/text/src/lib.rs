//! Text for people, made from text that nobody vouches for.

mod layout;
mod plain;
mod unknown;

pub use layout::{columns, shortened};
pub use plain::{escaped, plain, plain_lines};
pub use unknown::UnknownName;
