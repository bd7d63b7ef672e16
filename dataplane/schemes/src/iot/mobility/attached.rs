//! The sensors attached to an AFIRM gateway: their last values, and the keep-alive pings that
//! detect when one has left.

use std::time::Duration;

use poolcache_engine::scheme::{Answer, Context, Request};
use poolcache_tables::{FaceId, Instant};
use poolcache_wire::{Data, Name};

use crate::iot::gateway::{latest_value_interest, sensor_name};
use crate::iot::timer_map::TimerMap;

/// How long a sensor has to answer a ping, or to report by itself when its value is due.
const REPLY_TIMEOUT: Duration = Duration::from_millis(500);
/// A sensor has left after this many unanswered pings, so that one lost packet does not count.
const MAX_PINGS: u8 = 2;

pub(super) struct Sensor {
    pub face: FaceId,
    /// The sensor attached here after the routes were built.
    pub has_moved: bool,
    last: Box<[u8]>,
    valid_until: Instant,
    pings: u8,
}

impl Sensor {
    pub fn last_data(&self) -> Data<'_> {
        Data::parse(&self.last).expect("only checked packets are kept")
    }

    /// The last value and its expiry, if it still answers the request.
    pub fn answer(&self, request: &Request<'_>, now: Instant) -> Option<(&[u8], Instant)> {
        let fits = now < self.valid_until && request.interest.matches(&self.last_data());
        fits.then_some((&self.last, self.valid_until))
    }
}

pub(super) struct AttachedSensors {
    sensors: TimerMap<Sensor>,
    pub pings: u64,
}

impl AttachedSensors {
    pub fn new(limit: usize) -> Self {
        Self { sensors: TimerMap::new(limit), pings: 0 }
    }

    pub fn get(&self, context: &Context<'_>, name: Name<'_>) -> Option<&Sensor> {
        self.sensors.get(context.key(sensor_name(name)).hash.0)
    }

    pub fn remove(&mut self, context: &Context<'_>, sensor: Name<'_>) -> bool {
        self.sensors.remove(context.key(sensor).hash.0).is_some()
    }

    /// Stores a sensor's latest Data. The sensor is pinged if it stays silent until that expires,
    /// or for the keep-alive interval.
    pub fn on_data(
        &mut self,
        context: &mut Context<'_>,
        answer: &Answer<'_>,
        valid_until: Instant,
        has_moved: bool,
    ) {
        let (now, key) = (context.now(), context.key(sensor_name(answer.key.name)).hash.0);
        let valid_until = if answer.no_cache { now } else { valid_until };
        let latest = now + context.node().iot.keep_alive;
        let due = if valid_until > now { latest.min(valid_until + REPLY_TIMEOUT) } else { latest };
        let (face, last) = (answer.face, answer.data.as_bytes().into());
        let sensor = Sensor { face, has_moved, last, valid_until, pings: 0 };
        self.sensors.set(context, key, due, sensor);
    }

    /// Pings the sensors that have been silent, and removes and returns those that answered no
    /// ping.
    pub fn take_departed(&mut self, context: &mut Context<'_>) -> Vec<Sensor> {
        let mut departed = Vec::new();
        for (key, mut sensor) in self.sensors.take_due(context) {
            if sensor.pings == MAX_PINGS {
                departed.push(sensor);
                continue;
            }
            let ping = latest_value_interest(context, sensor.last_data().name());
            context.send(sensor.face, &ping, &[]);
            (sensor.pings, self.pings) = (sensor.pings + 1, self.pings + 1);
            self.sensors.set(context, key, context.now() + REPLY_TIMEOUT, sensor);
        }
        departed
    }
}
