//! Counts the requests for each name exactly, over a sliding window of a router's latest requests.

use std::collections::{HashMap, VecDeque};

use poolcache_engine::scheme::{Answer, Context};
use poolcache_wire::Name;

use super::name_key;
use crate::{Param, Params};

pub const WINDOW: Param = Param::whole(
    "window",
    "How many of the latest requests count towards popularity",
    65536,
    (1, 1 << 24),
);

pub struct RequestWindow {
    window: usize,
    latest: VecDeque<u64>,
    counts: HashMap<u64, u32>,
    /// `above[n]` is the number of names that have more than `n` requests.
    above: Vec<u32>,
}

impl RequestWindow {
    pub fn new(params: &Params) -> Self {
        let window = params.count(&WINDOW);
        Self { window, latest: VecDeque::new(), counts: HashMap::new(), above: Vec::new() }
    }

    pub fn add(&mut self, context: &Context<'_>, name: Name<'_>) {
        let key = name_key(context, name);
        if self.latest.len() >= self.window
            && let Some(oldest) = self.latest.pop_front()
            && let Some(count) = self.counts.get_mut(&oldest)
        {
            *count -= 1;
            self.above[*count as usize] -= 1;
            if *count == 0 {
                self.counts.remove(&oldest);
            }
        }
        self.latest.push_back(key);
        let count = self.counts.entry(key).or_default();
        self.above.resize(self.above.len().max(*count as usize + 1), 0);
        self.above[*count as usize] += 1;
        *count += 1;
    }

    /// Whether to cache Data: always while the cache has room, and otherwise only if its name has
    /// `threshold` requests.
    pub fn admits(&self, context: &Context<'_>, answer: &Answer<'_>, threshold: u32) -> bool {
        let count = || self.counts.get(&name_key(context, answer.key.name)).copied().unwrap_or(0);
        context.has_room(answer.data.as_bytes().len()) || count() >= threshold
    }

    /// The lowest count that no more than `names` names reach.
    pub fn threshold_for_top(&self, names: usize) -> u32 {
        self.above.partition_point(|&above| above as usize > names) as u32 + 1
    }
}
