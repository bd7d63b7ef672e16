//! Estimates each name's request rate, as an exponentially weighted moving average.

use std::time::Duration;

use poolcache_tables::{BoundedMap, Instant, NameHash};

use crate::bounds::TABLE;
use crate::{Param, Params};

pub(super) const WINDOW: Param = Param::number(
    "window",
    "Seconds over which a name's request rate is averaged",
    30.0,
    (0.001, 1e6),
);

pub(super) struct RequestRates {
    window: Duration,
    /// Each name's requests per second, and when that was computed.
    rates: BoundedMap<(f64, Instant)>,
}

impl RequestRates {
    pub fn new(params: &Params) -> Self {
        Self { window: params.duration(&WINDOW), rates: BoundedMap::new(params.count(&TABLE)) }
    }

    pub fn count(&mut self, name: NameHash, now: Instant) {
        let rate = self.rate(name, now) + self.window.as_secs_f64().recip();
        self.rates.insert(name.0, (rate, now));
    }

    /// The name's requests per second at `now`.
    pub fn rate(&self, name: NameHash, now: Instant) -> f64 {
        let faded = |&(rate, at): &(f64, Instant)| {
            rate * libm::exp(-(now - at).div_duration_f64(self.window))
        };
        self.rates.get(name.0).map_or(0.0, faded)
    }
}
