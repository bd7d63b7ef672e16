//! A test network of real engines. Every link takes a millisecond, and each node has a consumer and
//! a radio face that sensors attach to.

use std::collections::{BTreeMap, VecDeque};

use poolcache_dataplane::iot::{Sensors, layered};
use poolcache_dataplane::scheme::{Neighbour, NodeInfo, Role, SchemeKind};
use poolcache_dataplane::{
    Capacity, Engine, EngineConfig, FaceId, FibWriter, Frame, Instant, NextHop, Output,
};
use poolcache_wire::{DataBuilder, InterestBuilder, LinkHeader, NameBuf, Nonce, Packet};

pub const CONSUMER: FaceId = FaceId::remote(256);
pub const RADIO: FaceId = FaceId::remote(257);
const FIRST_ROUTER: u32 = 300;

pub fn face_to(node: usize) -> FaceId {
    FaceId::remote(FIRST_ROUTER + node as u32)
}

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

pub struct Sensor {
    pub gateway: Option<usize>,
    pub value: u32,
    pub freshness_ms: u64,
    /// Interests that it has answered.
    pub wakes: u32,
}

/// A frame on its way to a node.
#[derive(Clone)]
pub struct Transmission {
    pub to: usize,
    pub face: FaceId,
    pub bytes: Vec<u8>,
}

impl Transmission {
    pub fn is_message(&self) -> bool {
        Packet::parse(&self.bytes).unwrap().1.base_name().starts_with(name("/localhop").as_name())
    }
}

/// The topology, scheme and caches of a network to build.
pub struct Setup<'a> {
    pub links: &'a [(usize, usize)],
    /// The node that all FIBs lead to. Its own FIB leads to its radio.
    pub default_gateway: usize,
    pub scheme: &'a str,
    pub params: &'a [(&'a str, f64)],
    pub policy: &'a str,
    pub cache: usize,
}

impl Default for Setup<'_> {
    fn default() -> Self {
        let links = &[(0, 1), (1, 2)];
        Self { links, default_gateway: 2, scheme: "lce", params: &[], policy: "lru", cache: 10 }
    }
}

pub struct Net {
    pub engines: Vec<Engine>,
    pub now: Instant,
    pub sensors: BTreeMap<NameBuf, Sensor>,
    /// Frames for which this returns true are put in `held` instead of being delivered.
    pub hold: Box<dyn FnMut(&Transmission) -> bool>,
    pub held: Vec<Transmission>,
    /// Interests that have crossed links between routers, not counting control messages.
    pub interests: usize,
    in_flight: VecDeque<(Instant, Transmission)>,
    answers: Vec<(usize, u32)>,
    nonce: u32,
    _fibs: Vec<FibWriter>,
}

struct Sent(Vec<(FaceId, Vec<u8>)>);

impl Output for Sent {
    fn send(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], _: FaceId) {
        let mut frame = Vec::new();
        header.encode(packet, &mut frame);
        self.0.push((face, frame));
    }
}

/// Makes a node a gateway for every name.
pub fn accept_sensors(node: &mut NodeInfo) {
    node.iot.sensors.push(Sensors { prefix: NameBuf::new(), period: None });
    node.neighbours.push(Neighbour::new(RADIO, "radio", Role::Producer));
}

impl Setup<'_> {
    fn neighbours(&self, node: usize) -> impl Iterator<Item = usize> {
        let both = self.links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
        both.filter(move |link| link.0 == node).map(|link| link.1)
    }

    pub fn build(&self, configure: impl Fn(usize, &mut NodeInfo)) -> Net {
        let mut next_hops = BTreeMap::from([(self.default_gateway, RADIO)]);
        let mut queue = VecDeque::from([self.default_gateway]);
        while let Some(node) = queue.pop_front() {
            for other in self.neighbours(node) {
                next_hops.entry(other).or_insert_with(|| {
                    queue.push_back(other);
                    face_to(node)
                });
            }
        }
        let kind: SchemeKind = self.scheme.parse().unwrap();
        let params = kind.configure(self.params.iter().copied()).unwrap();
        let capacity: Capacity = self.cache.to_string().parse().unwrap();
        let config = EngineConfig::new(capacity, self.policy.parse().unwrap());
        let (mut engines, mut fibs) = (Vec::new(), Vec::new());
        for (&id, &face) in &next_hops {
            let mut node = NodeInfo::named(format!("n{id}"));
            let router = |other| Neighbour::new(face_to(other), format!("n{other}"), Role::Router);
            node.neighbours.extend(self.neighbours(id).map(router));
            configure(id, &mut node);
            let mut fib = FibWriter::new();
            fib.set_route(name("/").as_name(), &[NextHop { face, cost: 0 }]);
            let mut engine = Engine::new(&config.clone().seeded(id as u64), fib.fib());
            engine.set_scheme(layered((kind.build)(&params, &node), &node), node);
            engines.push(engine);
            fibs.push(fib);
        }
        let mut net = Net {
            engines,
            now: Instant::ZERO,
            sensors: BTreeMap::new(),
            hold: Box::new(|_| false),
            held: Vec::new(),
            interests: 0,
            in_flight: VecDeque::new(),
            answers: Vec::new(),
            nonce: 0,
            _fibs: fibs,
        };
        net.wait_ms(200);
        net
    }
}

impl Net {
    pub fn send(&mut self, transmission: Transmission) {
        self.in_flight.push_back((self.now.plus_ms(1), transmission));
    }

    /// Delivers the held frames, and stops holding.
    pub fn release(&mut self) {
        self.hold = Box::new(|_| false);
        std::mem::take(&mut self.held).into_iter().for_each(|transmission| self.send(transmission));
        self.wait_ms(50);
    }

    pub fn add_sensor(&mut self, uri: &str, gateway: usize, freshness_ms: u64) {
        self.sensors
            .insert(name(uri), Sensor { gateway: Some(gateway), value: 0, freshness_ms, wakes: 0 });
    }

    pub fn sensor(&mut self, uri: &str) -> &mut Sensor {
        self.sensors.get_mut(&name(uri)).unwrap()
    }

    fn emit(&mut self, name: &NameBuf) {
        let Sensor { gateway, value, freshness_ms, .. } = self.sensors[name];
        let content = value.to_be_bytes();
        let data = DataBuilder::new(name.as_name()).content(&content).freshness_ms(freshness_ms);
        self.send(Transmission { to: gateway.unwrap(), face: RADIO, bytes: data.to_vec() });
    }

    /// The sensor takes a new value, and tells its gateway.
    pub fn report(&mut self, uri: &str, value: u32) {
        self.sensor(uri).value = value;
        self.emit(&name(uri));
    }

    /// The sensor attaches to another gateway, and tells it.
    pub fn move_sensor(&mut self, uri: &str, gateway: usize) {
        self.sensor(uri).gateway = Some(gateway);
        self.emit(&name(uri));
    }

    pub fn send_interest(&mut self, node: usize, uri: &str) {
        self.nonce += 1;
        let name = name(uri);
        let interest = InterestBuilder::new(name.as_name()).nonce(Nonce(self.nonce));
        self.send(Transmission {
            to: node,
            face: CONSUMER,
            bytes: interest.lifetime_ms(500).to_vec(),
        });
    }

    /// Requests a name at a node and returns the value. Without an answer, waits until the Interest
    /// expires.
    pub fn fetch(&mut self, node: usize, uri: &str) -> Option<u32> {
        self.answers.clear();
        self.send_interest(node, uri);
        self.wait_ms(50);
        if self.answers.is_empty() {
            self.wait_ms(500);
        }
        self.answers.iter().find(|answer| answer.0 == node).map(|answer| answer.1)
    }

    /// The nodes whose consumers got Data since the last call, each with the value.
    pub fn take_answers(&mut self) -> Vec<(usize, u32)> {
        self.answers.sort_unstable();
        std::mem::take(&mut self.answers)
    }

    pub fn holders(&self, uri: &str) -> Vec<usize> {
        let holds = |e: &Engine| e.contents().any(|copy| copy.data().name() == name(uri).as_name());
        (0..self.engines.len()).filter(|&node| holds(&self.engines[node])).collect()
    }

    pub fn counter(&self, node: usize, name: &str) -> u64 {
        self.engines[node].scheme_counters().iter().find(|counter| counter.0 == name).unwrap().1
    }

    pub fn total(&self, name: &str) -> u64 {
        (0..self.engines.len()).map(|node| self.counter(node, name)).sum()
    }

    pub fn wait_ms(&mut self, millis: u64) {
        self.run_to(self.now.plus_ms(millis));
    }

    pub fn wait_until_ms(&mut self, millis: u64) {
        self.run_to(Instant::ZERO.plus_ms(millis));
    }

    fn run_to(&mut self, end: Instant) {
        loop {
            let timers = self.engines.iter().map(Engine::next_scheme_deadline).zip(0..);
            let timer = timers.filter_map(|(at, node)| Some((at?, Some(node)))).min();
            let arrival = self.in_flight.front().map(|transmission| (transmission.0, None));
            let Some((at, timer)) = timer.into_iter().chain(arrival).min().filter(|e| e.0 <= end)
            else {
                break;
            };
            self.now = self.now.max(at);
            let mut sent = Sent(Vec::new());
            let node = match timer {
                Some(node) => {
                    self.engines[node].advance(self.now, &mut sent);
                    node
                }
                None => {
                    let Transmission { to, face, bytes } = self.in_flight.pop_front().unwrap().1;
                    self.engines[to].receive(&[Frame::new(face, self.now, &bytes)], &mut sent);
                    to
                }
            };
            sent.0.into_iter().for_each(|(face, bytes)| self.transmit(node, face, bytes));
        }
        self.now = self.now.max(end);
    }

    fn transmit(&mut self, node: usize, face: FaceId, bytes: Vec<u8>) {
        match (face, Packet::parse(&bytes).unwrap().1) {
            (CONSUMER, Packet::Data(data)) => {
                self.answers.push((node, data.content().try_into().map_or(0, u32::from_be_bytes)));
            }
            (RADIO, Packet::Interest(interest)) => {
                let name = interest.name().to_buf();
                if let Some(sensor) =
                    self.sensors.get_mut(&name).filter(|s| s.gateway == Some(node))
                {
                    sensor.wakes += 1;
                    self.emit(&name);
                }
            }
            (CONSUMER | RADIO, _) => {}
            (_, packet) => {
                let is_interest = matches!(packet, Packet::Interest(_));
                let transmission = Transmission {
                    to: (face.number() - FIRST_ROUTER) as usize,
                    face: face_to(node),
                    bytes,
                };
                self.interests += usize::from(is_interest && !transmission.is_message());
                if (self.hold)(&transmission) {
                    self.held.push(transmission)
                } else {
                    self.send(transmission)
                }
            }
        }
    }
}
