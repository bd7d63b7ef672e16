//! The sensors at an AFIRM gateway: their last values, and the keep-alive that tells when one has left.

use std::time::Duration;

use poolcache_engine::scheme::{Answer, Context, Request};
use poolcache_tables::{FaceId, Instant};
use poolcache_wire::{Data, InterestBuilder, Name};

use crate::iot::agenda::Agenda;
use crate::iot::gateway::sensor_name;

/// How long a sensor has to answer a ping, or to report by itself when its value is due.
const PATIENCE: Duration = Duration::from_millis(500);
/// One lost packet is no departure.
const PINGS: u8 = 2;

pub(super) struct Sensor {
    pub face: FaceId,
    /// It came here after the routes were built.
    pub is_visitor: bool,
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

pub(super) struct Attached {
    sensors: Agenda<Sensor>,
    pub pings: u64,
}

impl Attached {
    pub fn new(limit: usize) -> Self {
        Self { sensors: Agenda::new(limit), pings: 0 }
    }

    pub fn get(&self, context: &Context<'_>, name: Name<'_>) -> Option<&Sensor> {
        self.sensors.get(context.key(sensor_name(name)).hash.0)
    }

    pub fn remove(&mut self, context: &Context<'_>, sensor: Name<'_>) -> bool {
        self.sensors.remove(context.key(sensor).hash.0).is_some()
    }

    /// Keeps a sensor's Data, and expects to hear from it again when that runs out.
    pub fn hear(
        &mut self,
        context: &mut Context<'_>,
        answer: &Answer<'_>,
        valid_until: Instant,
        is_visitor: bool,
    ) {
        let (now, key) = (context.now(), context.key(sensor_name(answer.key.name)).hash.0);
        let valid_until = if answer.no_cache { now } else { valid_until };
        let latest = now + context.node().iot.keep_alive;
        let due = if valid_until > now { latest.min(valid_until + PATIENCE) } else { latest };
        let (face, last) = (answer.face, answer.data.as_bytes().into());
        self.sensors.set(
            context,
            key,
            due,
            Sensor { face, is_visitor, last, valid_until, pings: 0 },
        );
    }

    /// Pings the silent, and returns those that have not answered.
    pub fn take_departed(&mut self, context: &mut Context<'_>) -> Vec<Sensor> {
        let mut departed = Vec::new();
        for (key, mut sensor) in self.sensors.take_due(context) {
            if sensor.pings == PINGS {
                departed.push(sensor);
                continue;
            }
            let name = sensor.last_data().name();
            let ping = InterestBuilder::new(sensor_name(name)).nonce(context.nonce());
            let ping = ping.can_be_prefix(sensor_name(name) != name).must_be_fresh(true);
            context.send(sensor.face, &ping.to_vec(), &[]);
            (sensor.pings, self.pings) = (sensor.pings + 1, self.pings + 1);
            self.sensors.set(context, key, context.now() + PATIENCE, sensor);
        }
        departed
    }
}
