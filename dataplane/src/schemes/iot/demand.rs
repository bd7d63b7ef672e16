//! How often each name is asked for, with recent requests weighing most.

use std::time::Duration;

use super::lifetime::seconds;
use crate::Instant;
use crate::scheme::{BoundedMap, NameHash, Param, Params};

pub(super) const WINDOW: Param = Param {
    name: "window",
    summary: "Seconds over which a name's request rate is averaged",
    default: 30.0,
    range: (0.001, 1e6),
    whole: false,
};

const NAMES: usize = 1 << 16;

pub(super) struct Demand {
    window: Duration,
    /// Requests a second, as of a time.
    rates: BoundedMap<(f64, Instant)>,
}

impl Demand {
    pub fn new(params: &Params) -> Self {
        Self { window: seconds(params, &WINDOW), rates: BoundedMap::new(NAMES) }
    }

    pub fn count(&mut self, name: NameHash, now: Instant) {
        let rate = self.rate(name, now) + self.window.as_secs_f64().recip();
        self.rates.insert(name.0, (rate, now));
    }

    /// Requests a second, smoothed exponentially.
    pub fn rate(&self, name: NameHash, now: Instant) -> f64 {
        let faded = |&(rate, at): &(f64, Instant)| {
            rate * libm::exp(-(now - at).div_duration_f64(self.window))
        };
        self.rates.get(name.0).map_or(0.0, faded)
    }
}
