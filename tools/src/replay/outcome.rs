//! The result of a replay, which is printed as a table or as JSON.

use poolcache_replay::{Report, Settings};
use poolcache_traces::Trace;

/// A finished replay, with all that its report shows.
pub struct Outcome<'a> {
    pub trace: &'a Trace,
    pub settings: &'a Settings,
    pub report: &'a Report,
    pub peak_resident_bytes: Option<u64>,
}
