//! A gateway's history of its sensors' events, from which it predicts how long each value will
//! last.
//!
//! A sensor reports an event by sending unsolicited Data. The packet path only records the interval
//! since the previous event; the ARMA model is fitted later, on the timer.

use std::collections::VecDeque;
use std::time::Duration;

use arrayvec::ArrayVec;
use poolcache_engine::scheme::{Answer, Context};
use poolcache_node::Role;
use poolcache_node::sensors::Settings;
use poolcache_tables::{BoundedMap, FaceId, Instant};
use poolcache_wire::{Data, InterestBuilder, Name, types};

use super::arma::{HISTORY, forecast};
use super::codec::Id;

/// The most models fitted in one timer call. Each takes a few microseconds, during which packets
/// wait.
const MAX_FITS: usize = 8;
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

/// Whether a face leads straight to a producer of a name: it is not a peer, and it is either
/// configured as a producer or a next hop for the name.
pub(super) fn is_producer(context: &Context<'_>, face: FaceId, name: Name<'_>) -> bool {
    let node = context.node();
    !node.is_peer(face)
        && (node.neighbour(face).is_some_and(|neighbour| neighbour.role == Role::Producer)
            || context.next_hops(name).iter().any(|hop| hop.face == face))
}

/// Builds an Interest for the latest value of the sensor that `name` belongs to.
pub(super) fn latest_value_interest(context: &mut Context<'_>, name: Name<'_>) -> Vec<u8> {
    let sensor = sensor_name(name);
    let interest = InterestBuilder::new(sensor).can_be_prefix(sensor != name).must_be_fresh(true);
    interest.nonce(context.nonce()).to_vec()
}

struct History {
    /// In seconds, oldest first.
    intervals: ArrayVec<f32, HISTORY>,
    changed_at: Instant,
    /// Whether the value has changed since the first report. That report may only announce the
    /// sensor, so no interval starts from it.
    has_changed: bool,
    value: Id,
    /// The next interval in seconds; `None` until the timer has forecast it.
    expected: Option<f32>,
}

pub(super) struct Gateway {
    sensors: BoundedMap<History>,
    /// The keys of the sensors that wait for a forecast, each at most once.
    unfitted: VecDeque<u64>,
    events: u64,
    forecasts: u64,
}

impl Gateway {
    pub fn new(settings: &Settings) -> Self {
        let sensors = BoundedMap::new(settings.max_names);
        Self { sensors, unfitted: VecDeque::new(), events: 0, forecasts: 0 }
    }

    /// Records Data in its sensor's history. Returns whether it came straight from one of this
    /// node's sensors.
    pub fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>) -> bool {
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
            // Only an unsolicited report starts a history: a reply to an Interest does not say when
            // the value changed.
            None if answer.waiting.is_empty() => {
                let (intervals, expected) = (ArrayVec::new(), Some(0.0));
                let history =
                    History { intervals, has_changed: false, changed_at: now, value, expected };
                self.sensors.insert(key, history);
            }
            _ => {}
        }
        true
    }

    /// Drops the history of a sensor that has left.
    pub fn forget(&mut self, context: &Context<'_>, sensor: Name<'_>) {
        self.sensors.remove(context.key(sensor).hash.0);
    }

    /// The predicted expiry time of Data that has just left its producer. It may be in the past.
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
        for key in self.unfitted.drain(..MAX_FITS.min(self.unfitted.len())) {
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
