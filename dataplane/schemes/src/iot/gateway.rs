//! What a gateway knows of its sensors' events, and how long it expects each value to last.
//!
//! A sensor reports an event by sending its new Data unasked. A packet only notes the interval; the
//! model is fitted later, from the timer.

use std::collections::VecDeque;
use std::time::Duration;

use arrayvec::ArrayVec;
use poolcache_engine::scheme::{Answer, Context};
use poolcache_node::Role;
use poolcache_tables::{BoundedMap, FaceId, Instant};
use poolcache_wire::{Data, Name, types};

use super::arma::{HISTORY, forecast};
use super::codec::Id;
use poolcache_node::sensors::Settings;

/// Fits at one go. Each takes a few microseconds, which packets have to wait.
const FITS: usize = 8;
const FIT_PAUSE: Duration = Duration::from_micros(100);

/// The sensor that a name belongs to: the name without its version, time or sequence number.
pub(super) fn sensor_name(mut name: Name<'_>) -> Name<'_> {
    const NUMBERS: [u32; 3] = [types::VERSION, types::TIMESTAMP, types::SEQUENCE_NUM];
    while let Some((rest, _)) = name.split_last().filter(|(_, last)| NUMBERS.contains(&last.typ()))
    {
        name = rest;
    }
    name
}

/// Whether a face may speak for a name: it is no router, and is a configured producer or has a route.
pub(super) fn is_producer(context: &Context<'_>, face: FaceId, name: Name<'_>) -> bool {
    let node = context.node();
    !node.is_peer(face)
        && (node.neighbour(face).is_some_and(|neighbour| neighbour.role == Role::Producer)
            || context.next_hops(name).iter().any(|hop| hop.face == face))
}

struct History {
    /// In seconds, oldest first.
    intervals: ArrayVec<f32, HISTORY>,
    changed_at: Instant,
    /// A first report may only say that the sensor has come, so no interval begins with it.
    has_changed: bool,
    value: Id,
    /// The next interval in seconds; `None` until the timer has forecast it.
    expected: Option<f32>,
}

pub(super) struct Gateway {
    sensors: BoundedMap<History>,
    /// Those that wait for a forecast, each once.
    unfitted: VecDeque<u64>,
    events: u64,
    forecasts: u64,
}

impl Gateway {
    pub fn new(settings: &Settings) -> Self {
        let sensors = BoundedMap::new(settings.max_names);
        Self { sensors, unfitted: VecDeque::new(), events: 0, forecasts: 0 }
    }

    /// Takes note of Data, and says whether it came straight from one of this node's sensors.
    pub fn hear(&mut self, context: &mut Context<'_>, answer: &Answer<'_>) -> bool {
        let (name, now, settings) = (answer.key.name, context.now(), &context.node().iot);
        if settings.sensors_of(name).is_none() || !is_producer(context, answer.face, name) {
            return false;
        }
        let (key, value) = (context.key(sensor_name(name)).hash.0, Id::of(answer.data.content()));
        match self.sensors.get_mut(key) {
            Some(history) if history.value != value => {
                if history.intervals.is_full() {
                    history.intervals.remove(0);
                }
                if std::mem::replace(&mut history.has_changed, true) {
                    history.intervals.push((now - history.changed_at).as_secs_f32());
                }
                (history.changed_at, history.value) = (now, value);
                if self.unfitted.len() < settings.max_names && history.expected.take().is_some() {
                    self.unfitted.push_back(key);
                    context.wake_at(now);
                }
                self.events += 1;
            }
            // An answer does not tell when the value changed, so only a report starts a history.
            None if answer.waiting.is_empty() => {
                let (intervals, expected) = (ArrayVec::new(), Some(0.0));
                self.sensors.insert(
                    key,
                    History { intervals, has_changed: false, changed_at: now, value, expected },
                );
            }
            _ => {}
        }
        true
    }

    /// A sensor has gone, and its events with it.
    pub fn forget(&mut self, context: &Context<'_>, sensor: Name<'_>) {
        self.sensors.remove(context.key(sensor).hash.0);
    }

    /// When Data that has just left its producer is expected to go out of date. It may be past.
    pub fn expiry(&self, context: &Context<'_>, data: &Data<'_>) -> Instant {
        let (now, name) = (context.now(), data.name());
        let history = self.sensors.get(context.key(sensor_name(name)).hash.0);
        let period = context.node().iot.sensors_of(name).and_then(|sensors| sensors.period);
        let declared = Some(data.freshness_ms()).filter(|&ms| ms > 0).map(|ms| now.plus_ms(ms));
        match (history, period.filter(|period| !period.is_zero()), declared) {
            (Some(history), Some(period), _) => {
                let into_period = (now - history.changed_at).as_nanos() % period.as_nanos();
                let rest = now + (period - Duration::from_nanos(into_period as u64));
                declared.map_or(rest, |declared| declared.min(rest))
            }
            (_, _, Some(declared)) => declared,
            (Some(history), ..) => {
                let shortest = || history.intervals.iter().copied().reduce(f32::min);
                let seconds = history.expected.or_else(shortest).unwrap_or(0.0);
                history.changed_at + Duration::try_from_secs_f32(seconds).unwrap_or_default()
            }
            (None, ..) => now,
        }
    }

    pub fn on_timer(&mut self, context: &mut Context<'_>) {
        for key in self.unfitted.drain(..FITS.min(self.unfitted.len())) {
            if let Some(history) = self.sensors.get_mut(key) {
                let past: ArrayVec<f64, HISTORY> =
                    history.intervals.iter().map(|&seconds| seconds.into()).collect();
                history.expected = Some(forecast(&past, context.node().iot.margin) as f32);
                self.forecasts += 1;
            }
        }
        if !self.unfitted.is_empty() {
            context.wake_at(context.now() + FIT_PAUSE);
        }
    }

    pub fn counters(&self) -> [(&'static str, u64); 3] {
        let sensors = self.sensors.len() as u64;
        [("sensors", sensors), ("sensor_events", self.events), ("forecasts", self.forecasts)]
    }
}
