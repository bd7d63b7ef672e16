//! The sensors of one run. They answer Interests, report changes and move between cells.

use std::collections::HashMap;

use poolcache_dataplane::Instant;
use poolcache_topology::{NodeId, Role};
use poolcache_wire::{Data, DataBuilder, Name, NameBuf, Packet, types};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::model::{RandomWalk, Signal};
use super::{SensorSetup, SensorStats};
use crate::Scenario;
use crate::content::room_for_content;
use crate::network::Network;
use crate::observer::{AnswerSource, Observer, PacketTag, RequestId};
use crate::scenario::Sensors;
use crate::seeds::Seeds;
use crate::world::{Port, World};

/// A reading begins with the sensor's key, the version and the time of the change.
const READING_BYTES: usize = 24;

struct Sensor<'a> {
    name: NameBuf,
    origin: usize,
    signal: Signal<'a>,
    walk: Option<RandomWalk>,
}

pub(crate) struct SensorField<'a> {
    settings: &'a Sensors,
    world: &'a World,
    /// The producers, in the order of their ids.
    cells: Vec<NodeId>,
    /// By [`SensorField::key`]. A sensor is made when it is first needed.
    sensors: HashMap<u64, Sensor<'a>, ahash::RandomState>,
    seed: u64,
    payload: usize,
    reports: bool,
    announces: bool,
    warm_up_end: Instant,
    pub stats: SensorStats,
}

impl<'a> SensorField<'a> {
    /// `None` if the scenario has no sensors.
    pub fn new(
        scenario: &'a Scenario,
        setup: &SensorSetup,
        world: &'a World,
        warm_up_end: Instant,
        seeds: Seeds,
        network: &mut Network<'_>,
    ) -> Option<Box<Self>> {
        let (settings, workload) = (scenario.sensors.as_ref()?, &scenario.workload);
        let (costs, has_movement) = (settings.energy.clone(), settings.movement.is_some());
        let mut field = Box::new(Self {
            settings,
            world,
            cells: world.map.with_role(Role::Producer).collect(),
            sensors: HashMap::default(),
            seed: seeds.seed("sensors", 0),
            payload: workload.payload,
            reports: setup.reports,
            announces: setup.announces(),
            warm_up_end,
            stats: SensorStats { costs, has_movement, ..SensorStats::default() },
        });
        for object in (0..workload.names).take_while(|_| setup.reports && workload.trace.is_none())
        {
            let mut name = NameBuf::new();
            let origin = world.origins.name_object(object, &mut name);
            field.ensure_sensor(name.as_name(), origin, network);
        }
        Some(field)
    }

    /// The key of the sensor behind `name`. All segments of an object belong to one sensor.
    fn key(&self, name: Name<'_>) -> u64 {
        let object = name.split_last().filter(|(_, last)| last.typ() == types::SEGMENT);
        xxh3_64_with_seed(object.map_or(name, |(object, _)| object).as_bytes(), self.seed)
    }

    /// Creates the sensor for a name that is about to be requested, unless it exists.
    pub fn ensure_sensor(&mut self, name: Name<'_>, origin: usize, network: &mut Network<'_>) {
        let key = self.key(name);
        if self.sensors.contains_key(&key) {
            return;
        }
        let last = name.split_last().and_then(|(_, last)| str::from_utf8(last.value()).ok());
        let number = last.and_then(|text| text.parse().ok()).unwrap_or(key);
        let home = self.world.origins[origin].producers[0];
        let walk = self.settings.movement.as_ref().and_then(|movement| {
            RandomWalk::new(movement, self.cells.binary_search(&home).ok()?, self.warm_up_end, !key)
        });
        let signal = Signal::new(self.settings, number, key);
        self.sensors.insert(key, Sensor { name: name.to_buf(), origin, signal, walk });
        if self.reports || self.announces {
            network.set_timer(home, network.now(), key);
        }
    }

    fn sensor(&mut self, key: u64, now: Instant) -> Option<&Sensor<'a>> {
        let sensor = self.sensors.get_mut(&key)?;
        sensor.signal.advance(now);
        if let (Some(walk), Some(movement)) = (&mut sensor.walk, &self.settings.movement) {
            walk.advance(movement, self.cells.len(), now);
        }
        Some(sensor)
    }

    /// The cells in which a sensor is in reach.
    fn cells_of(&self, sensor: &Sensor<'_>, now: Instant) -> &[NodeId] {
        match &sensor.walk {
            None => &self.world.origins[sensor.origin].producers,
            Some(walk) if now < walk.arrives_at => &[],
            Some(walk) => std::slice::from_ref(&self.cells[walk.cell]),
        }
    }

    /// Handles a frame that arrives in a cell. Only a sensor that is in that cell answers.
    pub fn receive(
        &mut self,
        (cell, port): (NodeId, Port),
        frame: &[u8],
        tag: PacketTag,
        network: &mut Network<'_>,
        observer: &mut Observer<'_>,
    ) {
        let Ok((_, Packet::Interest(interest))) = Packet::parse(frame) else { return };
        let (key, now, load) =
            (self.key(interest.name()), network.now(), &mut observer.loads[cell.index()]);
        load.interests += 1;
        if self.sensor(key, now).is_some()
            && self.cells_of(&self.sensors[&key], now).contains(&cell)
        {
            load.answered += 1;
            self.send(key, interest.name(), (cell, port), tag.request, network);
        }
    }

    /// Sends a sensor's reading unsolicited, because its value has changed or it has entered a
    /// cell.
    pub fn on_timer(&mut self, key: u64, network: &mut Network<'_>) {
        let (now, reports) = (network.now(), self.reports);
        let movement = self.settings.movement.as_ref().filter(|_| self.announces);
        let Some(sensor) = self.sensor(key, now) else { return };
        let arrives = sensor.walk.as_ref().zip(movement).map(|(w, m)| w.next_arrival(m, now));
        let next = [arrives, Some(sensor.signal.changes_at).filter(|_| reports)];
        if let Some(next) = next.into_iter().flatten().min().filter(|&at| at != Instant::NEVER) {
            network.set_timer(self.cells[0], next, key);
        }
        let name = self.sensors[&key].name.clone();
        for cell in self.cells_of(&self.sensors[&key], now).to_vec() {
            for port in 0..self.world.map.neighbours(cell).len() as u32 {
                self.send(key, name.as_name(), (cell, Port(port)), None, network);
            }
        }
    }

    fn send(
        &mut self,
        key: u64,
        name: Name<'_>,
        (cell, port): (NodeId, Port),
        request: Option<RequestId>,
        network: &mut Network<'_>,
    ) {
        let (signal, now) = (&self.sensors[&key].signal, network.now());
        let mut content =
            [key, signal.version, signal.changed_at.as_nanos()].map(u64::to_be_bytes).concat();
        content.resize(self.payload.min(room_for_content(name)).max(READING_BYTES), 0);
        let mut data = DataBuilder::new(name).content(&content).unsigned();
        if self.settings.declare && signal.is_periodic() {
            data = data.freshness_ms(((signal.changes_at - now).as_millis() as u64).max(1));
        }
        let packet = data.to_vec();
        if now >= self.warm_up_end {
            self.stats.wake_ups += 1;
            self.stats.bytes_sent += packet.len() as u64;
        }
        network.send(cell, port, PacketTag::new(request, cell, AnswerSource::Producer), |out| {
            out.extend(&packet)
        });
    }

    /// Counts Data that a consumer received. Returns false if its sensor never sent such a reading.
    pub fn check_reading(&mut self, data: &Data<'_>, tag: PacketTag, now: Instant) -> bool {
        let key = self.key(data.name());
        let Some(truth) = self.sensor(key, now).map(|sensor| sensor.signal.version) else {
            return false;
        };
        let Some(reading) = data.content().as_chunks().0.first_chunk() else { return false };
        let [sensor, version, changed_at] = reading.map(u64::from_be_bytes);
        if now >= self.warm_up_end {
            let (stats, is_valid) = (&mut self.stats, version == truth);
            stats.answers += 1;
            stats.valid_answers += u64::from(is_valid);
            stats.cached += u64::from(tag.source == AnswerSource::Cache);
            stats.valid_cached += u64::from(tag.source == AnswerSource::Cache && is_valid);
            stats.age_seconds += (now - Instant::from_nanos(changed_at)).as_secs_f64();
        }
        sensor == key && version <= truth
    }
}
