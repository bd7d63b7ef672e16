//! One sensor's true value and position. Both depend only on its seed, so every combination gets
//! the same changes and moves, regardless of when they are evaluated.

use std::time::Duration;

use poolcache_dataplane::Instant;
use rand::seq::IndexedRandom;
use rand::{Rng as _, SeedableRng};
use rand_distr::{Exp1, Gamma};

use crate::scenario::{Movement, Sensors};
use crate::seeds::Rng;

/// A floor for drawn intervals, so that time always advances.
const MIN_INTERVAL: Duration = Duration::from_millis(1);

fn duration(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
}

enum ChangeProcess<'a> {
    Periodic(Duration),
    OnOff(Gamma<f64>, Rng),
    /// The times of the remaining changes.
    Recorded(&'a [f64]),
}

/// A sensor's value over time. Only the times of its changes are modelled.
pub(super) struct Signal<'a> {
    process: ChangeProcess<'a>,
    /// The number of changes so far.
    pub version: u64,
    pub changed_at: Instant,
    pub changes_at: Instant,
}

impl<'a> Signal<'a> {
    /// If the sensors come from a log, `number` chooses which of them this is.
    pub fn new(settings: &'a Sensors, number: u64, seed: u64) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let [mean, variation] =
            [settings.interval, settings.variation].map(|[a, b]| rng.random_range(a..=b));
        let (is_on_off, phase) = (rng.random_bool(settings.on_off), rng.random::<f64>());
        let shape = variation.powi(-2);
        let (process, first) = match (&settings.recorded[..], Gamma::new(shape, mean / shape)) {
            ([], Ok(intervals)) if is_on_off => {
                (ChangeProcess::OnOff(intervals, rng), phase * mean)
            }
            ([], _) => (ChangeProcess::Periodic(duration(mean)), phase * mean),
            (log, _) => {
                (ChangeProcess::Recorded(&log[(number % log.len() as u64) as usize].times), 0.0)
            }
        };
        Self {
            process,
            version: 0,
            changed_at: Instant::ZERO,
            changes_at: Instant::ZERO + duration(first),
        }
    }

    pub fn is_periodic(&self) -> bool {
        matches!(self.process, ChangeProcess::Periodic(_))
    }

    pub fn advance(&mut self, now: Instant) {
        while self.changes_at <= now && self.changes_at != Instant::NEVER {
            (self.version, self.changed_at) = (self.version + 1, self.changes_at);
            self.changes_at = match &mut self.process {
                ChangeProcess::Periodic(period) => self.changed_at + *period,
                ChangeProcess::OnOff(gaps, rng) => {
                    self.changed_at + duration(rng.sample(*gaps)).max(MIN_INTERVAL)
                }
                ChangeProcess::Recorded(times) => times
                    .split_off_first()
                    .map_or(Instant::NEVER, |&at| Instant::ZERO + duration(at)),
            };
        }
    }
}

/// A random walk over cells that fill a square grid row by row.
pub(super) struct RandomWalk {
    rng: Rng,
    pub cell: usize,
    /// When the sensor becomes reachable in that cell.
    pub arrives_at: Instant,
    /// When it leaves that cell.
    leaves_at: Instant,
}

impl RandomWalk {
    /// `None` for a sensor that does not move.
    pub fn new(movement: &Movement, home: usize, starts: Instant, seed: u64) -> Option<Self> {
        let mut rng = Rng::seed_from_u64(seed);
        let leaves_at = starts + duration(rng.sample::<f64, _>(Exp1) * movement.stay);
        rng.random_bool(movement.share).then_some(Self {
            rng,
            cell: home,
            arrives_at: Instant::ZERO,
            leaves_at,
        })
    }

    pub fn advance(&mut self, movement: &Movement, cells: usize, now: Instant) {
        let width = (cells as f64).sqrt().ceil() as usize;
        while self.leaves_at <= now {
            let (cell, column) = (self.cell, self.cell % width);
            let sideways =
                [(column > 0).then(|| cell - 1), (column + 1 < width).then_some(cell + 1)];
            let adjacent =
                sideways.into_iter().chain([cell.checked_sub(width), Some(cell + width)]);
            let adjacent: Vec<usize> = adjacent.flatten().filter(|&other| other < cells).collect();
            self.cell = adjacent.choose(&mut self.rng).copied().unwrap_or(cell);
            self.arrives_at = self.leaves_at + duration(movement.handover);
            let stay = duration(self.rng.sample::<f64, _>(Exp1) * movement.stay);
            self.leaves_at = self.arrives_at + stay.max(MIN_INTERVAL);
        }
    }

    /// When the sensor next becomes reachable in a new cell.
    pub fn next_arrival(&self, movement: &Movement, now: Instant) -> Instant {
        if now < self.arrives_at {
            self.arrives_at
        } else {
            self.leaves_at + duration(movement.handover)
        }
    }
}
