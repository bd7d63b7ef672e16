//! One sensor's true value and place. Both follow from its seed alone, so that every combination
//! meets the same changes and the same moves, whenever it looks.

use std::time::Duration;

use poolcache_dataplane::Instant;
use rand::seq::IndexedRandom;
use rand::{Rng as _, SeedableRng};
use rand_distr::{Exp1, Gamma};

use crate::scenario::{Movement, Sensors};
use crate::seeds::Rng;

/// Keeps time moving, however short an interval is drawn.
const SHORTEST: Duration = Duration::from_millis(1);

fn span(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
}

enum Rhythm<'a> {
    Periodic(Duration),
    OnOff(Gamma<f64>, Rng),
    /// The changes that are still to come.
    Recorded(&'a [f64]),
}

/// A value that changes.
pub(super) struct Signal<'a> {
    rhythm: Rhythm<'a>,
    /// The number of changes so far.
    pub version: u64,
    pub changed_at: Instant,
    pub changes_at: Instant,
}

impl<'a> Signal<'a> {
    /// `number` chooses the sensor of a log.
    pub fn new(settings: &'a Sensors, number: u64, seed: u64) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let [mean, variation] =
            [settings.interval, settings.variation].map(|[a, b]| rng.random_range(a..=b));
        let (is_on_off, phase) = (rng.random_bool(settings.on_off), rng.random::<f64>());
        let shape = variation.powi(-2);
        let (rhythm, first) = match (&settings.recorded[..], Gamma::new(shape, mean / shape)) {
            ([], Ok(intervals)) if is_on_off => (Rhythm::OnOff(intervals, rng), phase * mean),
            ([], _) => (Rhythm::Periodic(span(mean)), phase * mean),
            (log, _) => (Rhythm::Recorded(&log[(number % log.len() as u64) as usize].times), 0.0),
        };
        Self {
            rhythm,
            version: 0,
            changed_at: Instant::ZERO,
            changes_at: Instant::ZERO + span(first),
        }
    }

    pub fn is_periodic(&self) -> bool {
        matches!(self.rhythm, Rhythm::Periodic(_))
    }

    pub fn advance(&mut self, now: Instant) {
        while self.changes_at <= now && self.changes_at != Instant::NEVER {
            (self.version, self.changed_at) = (self.version + 1, self.changes_at);
            self.changes_at = match &mut self.rhythm {
                Rhythm::Periodic(period) => self.changed_at + *period,
                Rhythm::OnOff(gaps, rng) => self.changed_at + span(rng.sample(*gaps)).max(SHORTEST),
                Rhythm::Recorded(times) => {
                    times.split_off_first().map_or(Instant::NEVER, |&at| Instant::ZERO + span(at))
                }
            };
        }
    }
}

/// A random walk over cells that fill a square grid row by row.
pub(super) struct Walk {
    rng: Rng,
    pub cell: usize,
    /// When it is in reach in that cell, and when it goes on.
    pub arrives_at: Instant,
    leaves_at: Instant,
}

impl Walk {
    /// `None` for a sensor that stays.
    pub fn new(movement: &Movement, home: usize, starts: Instant, seed: u64) -> Option<Self> {
        let mut rng = Rng::seed_from_u64(seed);
        let leaves_at = starts + span(rng.sample::<f64, _>(Exp1) * movement.stay);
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
            let around = sideways.into_iter().chain([cell.checked_sub(width), Some(cell + width)]);
            let around: Vec<usize> = around.flatten().filter(|&other| other < cells).collect();
            self.cell = around.choose(&mut self.rng).copied().unwrap_or(cell);
            self.arrives_at = self.leaves_at + span(movement.handover);
            let stay = span(self.rng.sample::<f64, _>(Exp1) * movement.stay);
            self.leaves_at = self.arrives_at + stay.max(SHORTEST);
        }
    }

    /// When it next comes into reach in a new cell.
    pub fn next_arrival(&self, movement: &Movement, now: Instant) -> Instant {
        if now < self.arrives_at {
            self.arrives_at
        } else {
            self.leaves_at + span(movement.handover)
        }
    }
}
