//! What the observer counts about sensors, after the warm-up.

use poolcache_dataplane::Engine;

use crate::scenario::Energy;

#[derive(Clone, Debug, Default)]
pub(crate) struct SensorStats {
    pub(super) costs: Energy,
    /// Whether sensors change cells.
    pub has_movement: bool,
    /// Data packets that consumers received, and how many of them had the sensor's current value.
    pub answers: u64,
    pub valid_answers: u64,
    /// The same two counts, for Data that came from a cache.
    pub cached: u64,
    pub valid_cached: u64,
    /// The sum, over the answers, of the time since the sensor took the value.
    pub age_seconds: f64,
    /// Data packets that sensors sent, solicited or not, and their bytes.
    pub wake_ups: u64,
    pub bytes_sent: u64,
}

impl SensorStats {
    /// The CCC paper's Equation 6: each wake-up makes one packet and sends it.
    pub fn energy_mj(&self) -> f64 {
        self.bytes_sent as f64 * 8.0 * self.costs.send_nj / 1e6
            + self.wake_ups as f64 * self.costs.wake_uj / 1e3
    }

    /// The energy to send and receive `bytes`, if every link were a radio.
    pub fn radio_mj(&self, bytes: u64) -> f64 {
        bytes as f64 * 8.0 * (self.costs.send_nj + self.costs.receive_nj) / 1e6
    }
}

/// The Interests that a router has flooded to find producers, plus the Nacks that floods cause.
pub(crate) fn flood_packets(engine: &Engine) -> u64 {
    let flooded = engine.scheme_counters().into_iter().find(|(name, _)| *name == "flooded");
    flooded.map_or(0, |(_, interests)| interests + engine.counters().nacks_out)
}
