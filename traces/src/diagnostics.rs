//! What a reader reports without stopping: the input that it skipped, and its warnings.

use std::fmt::{self, Display, Formatter};

use crate::Place;

/// The `snake_case` label under which a row or a packet is skipped.
pub(crate) type Reason = &'static str;

/// The input that was skipped for one reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Skipped {
    /// Why, as a `snake_case` label.
    pub reason: &'static str,
    /// How often.
    pub count: u64,
    /// Where it first happened.
    pub first: Place,
}

impl Display for Skipped {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} skipped as {}, the first at {}", self.count, self.reason, self.first)
    }
}

/// The skips and warnings of one reader. Both are bounded: the reasons are a fixed set, and each
/// topic warns once.
#[derive(Default)]
pub(crate) struct Diagnostics {
    pub skipped: Vec<Skipped>,
    pub warnings: Vec<String>,
    topics: Vec<&'static str>,
}

impl Diagnostics {
    pub fn skip(&mut self, reason: &'static str, place: Place) {
        match self.skipped.iter_mut().find(|skipped| skipped.reason == reason) {
            Some(skipped) => skipped.count += 1,
            None => self.skipped.push(Skipped { reason, count: 1, first: place }),
        }
    }

    pub fn total(&self) -> u64 {
        self.skipped.iter().map(|skipped| skipped.count).sum()
    }

    /// Adds a warning, unless there is one on this topic already.
    pub fn warn(&mut self, topic: &'static str, message: impl FnOnce() -> String) {
        if !self.topics.contains(&topic) {
            self.topics.push(topic);
            self.warnings.push(message());
        }
    }

    /// Notes that the file ends in the middle of what starts at `place`.
    pub fn truncated(&mut self, place: Place) {
        self.skip("truncated", place);
        self.warn("truncated", || {
            format!("the file is truncated at {place}; what comes before was read")
        });
    }
}
