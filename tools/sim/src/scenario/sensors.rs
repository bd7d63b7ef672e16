//! `[sensors]` in a scenario file.

use std::path::PathBuf;
use std::sync::Arc;

use poolcache_text::UnknownName;
use poolcache_traces::{SensorEvents, read_sensor_log};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::values::within;
use crate::Error;

/// From 10 ms to four months.
const INTERVAL_SECONDS: std::ops::RangeInclusive<f64> = 0.01..=1e7;

/// `[sensors]`: every name is a sensor, whose value changes. Times are in seconds, and a pair is the
/// range from which each sensor draws its own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sensors {
    /// The time between changes: exactly for a periodic sensor, on average for an on-off one.
    pub interval: [f64; 2],
    /// The share of on-off sensors. The others are periodic.
    pub on_off: f64,
    /// The standard deviation of an on-off sensor's intervals, as a share of their mean.
    pub variation: [f64; 2],
    /// A log of real sensors, which replaces the three settings above. Names are assigned to its
    /// sensors round-robin.
    pub log: Option<PathBuf>,
    /// The sensors of the log to use; all of them if this is empty.
    pub only: Vec<String>,
    /// Whether a periodic sensor gives the rest of its period as its Data's FreshnessPeriod.
    pub declare: bool,
    /// Whether sensors send each change to their gateway, where that forecasts or runs AFIRM.
    pub report: bool,
    /// How long Data lasts with freshness `expiration`.
    pub expiration: f64,
    /// Standard deviations that gateways take off a forecast.
    pub margin: f64,
    /// `[sensors.energy]`.
    pub energy: Energy,
    /// `[sensors.movement]`. Without it, sensors do not move.
    pub movement: Option<Movement>,
    /// What `log` holds, once it is read.
    #[serde(skip)]
    pub(crate) recorded: Arc<[SensorEvents]>,
}

impl Default for Sensors {
    fn default() -> Self {
        Self {
            interval: [60.0, 3600.0],
            on_off: 0.5,
            variation: [0.1, 1.0],
            log: None,
            only: Vec::new(),
            declare: true,
            report: true,
            expiration: 20.0,
            margin: 0.0,
            energy: Energy::default(),
            movement: None,
            recorded: Arc::default(),
        }
    }
}

/// `[sensors.energy]`: what radios and readings cost.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Energy {
    /// Nanojoules to send a bit.
    pub send_nj: f64,
    /// Nanojoules to receive a bit.
    pub receive_nj: f64,
    /// Microjoules to wake up and make one Data packet.
    pub wake_uj: f64,
}

impl Default for Energy {
    fn default() -> Self {
        Self { send_nj: 100.0, receive_nj: 50.0, wake_uj: 50.0 }
    }
}

/// `[sensors.movement]`: a random walk over the producers, which are the cells of a square grid.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Movement {
    /// The share of sensors that move. They begin after the warm-up.
    pub share: f64,
    /// The mean time in one cell.
    pub stay: f64,
    /// How long a sensor is out of reach between two cells.
    pub handover: f64,
    /// For how long AFIRM floods at the start.
    pub setup: f64,
    /// The longest that an AFIRM gateway waits before it pings a silent sensor.
    pub keep_alive: f64,
}

impl Default for Movement {
    fn default() -> Self {
        Self { share: 1.0, stay: 60.0, handover: 0.05, setup: 20.0, keep_alive: 60.0 }
    }
}

impl Sensors {
    /// A hash of the recorded changes, to tell whether two shards used the same log.
    pub(crate) fn digest(&self) -> u64 {
        let mut digest = Xxh3::new();
        for SensorEvents { times, .. } in self.recorded.iter() {
            digest.update(&(times.len() as u64).to_le_bytes());
            times.iter().for_each(|time| digest.update(&time.to_le_bytes()));
        }
        digest.digest()
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        for (key, [least, most], range) in [
            ("sensors.interval", self.interval, INTERVAL_SECONDS),
            ("sensors.variation", self.variation, 0.001..=3.0),
        ] {
            within(key, least, range.clone())?;
            within(&format!("the end of {key}"), most, least..=*range.end())?;
        }
        within("sensors.on_off", self.on_off, 0.0..=1.0)?;
        within("sensors.expiration", self.expiration, 0.001..=4e6)?;
        within("sensors.margin", self.margin, 0.0..=100.0)?;
        let Energy { send_nj, receive_nj, wake_uj } = self.energy;
        for cost in [send_nj, receive_nj, wake_uj] {
            within("each cost in sensors.energy", cost, 0.0..=1e12)?;
        }
        let Movement { share, stay, handover, setup, keep_alive } =
            self.movement.clone().unwrap_or_default();
        within("sensors.movement.share", share, 0.0..=1.0)?;
        within("sensors.movement.stay", stay, INTERVAL_SECONDS)?;
        within("sensors.movement.handover", handover, 0.0..=*INTERVAL_SECONDS.end())?;
        within("sensors.movement.setup", setup, 0.0..=*INTERVAL_SECONDS.end())?;
        within("sensors.movement.keep_alive", keep_alive, INTERVAL_SECONDS)
    }

    pub(super) fn read_log(&mut self) -> Result<(), Error> {
        let Some(path) = &self.log else {
            return match self.only.is_empty() {
                true => Ok(()),
                false => Err(Error::new("sensors.only needs sensors.log")),
            };
        };
        let mut recorded = read_sensor_log(path)?;
        let names = || recorded.iter().map(|sensor| sensor.name.as_str());
        if let Some(missing) = self.only.iter().find(|&wanted| names().all(|name| name != wanted)) {
            return Err(Error::in_file(path, UnknownName::new("sensor", missing, names())));
        }
        recorded.retain(|sensor| self.only.is_empty() || self.only.contains(&sensor.name));
        self.recorded = recorded.into();
        Ok(())
    }
}
