//! Exact popularity over a router's latest requests, and what it takes to be among the first.

use std::collections::{HashMap, VecDeque};

use crate::{Param, Params};

pub const WINDOW: Param = Param::whole(
    "window",
    "How many of the latest requests count towards popularity",
    65536,
    (1, 1 << 24),
);

pub struct Records {
    window: usize,
    latest: VecDeque<u64>,
    counts: HashMap<u64, u32>,
    /// At each place, how many names have more requests than that.
    above: Vec<u32>,
}

impl Records {
    pub fn new(params: &Params) -> Self {
        let window = params.count(&WINDOW);
        Self { window, latest: VecDeque::new(), counts: HashMap::new(), above: Vec::new() }
    }

    pub fn add(&mut self, topic: u64) {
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
        self.latest.push_back(topic);
        let count = self.counts.entry(topic).or_default();
        self.above.resize(self.above.len().max(*count as usize + 1), 0);
        self.above[*count as usize] += 1;
        *count += 1;
    }

    pub fn count(&self, topic: u64) -> u32 {
        self.counts.get(&topic).copied().unwrap_or(0)
    }

    /// The lowest count that no more than `names` names reach.
    pub fn cut_off(&self, names: usize) -> u32 {
        self.above.partition_point(|&above| above as usize > names) as u32 + 1
    }
}
