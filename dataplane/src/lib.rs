//! The NDN forwarding engine, its caching schemes and the pinned pipeline that runs it.

mod io;

pub use io::{BURST, Event, Frame, Output, Stage};
pub use poolcache_tables::{FaceId, Instant, LinkType};
