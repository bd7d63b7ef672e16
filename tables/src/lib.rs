//! The FIB, PIT and content store of an NDN forwarder.

mod face;
mod time;

pub use face::{FaceId, LinkType};
pub use time::Instant;
