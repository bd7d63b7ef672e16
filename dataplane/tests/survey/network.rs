//! A small network of real engines. Every link takes a millisecond, the first router has the
//! producer, any router can have a consumer, and all routers are one domain.

use std::collections::{BTreeMap, VecDeque};

use poolcache_dataplane::pool::{Member, Pool};
use poolcache_dataplane::scheme::{Neighbour, NodeInfo, Role, SchemeKind, node_prefix};
use poolcache_dataplane::{
    Capacity, Engine, EngineConfig, FaceId, FibWriter, Frame, Instant, NextHop, Output, Policy,
};
use poolcache_wire::{
    DataBuilder, InterestBuilder, LinkHeader, Name, NameBuf, Nonce, Packet, types,
};

pub const CONSUMER: FaceId = FaceId::local(256);
const PRODUCER: FaceId = FaceId::remote(257);
const FIRST_LINK: u32 = 300;

/// The face that leads to a router, at any of its neighbours. Routers are named by one letter.
pub fn face(router: char) -> FaceId {
    FaceId::remote(FIRST_LINK + u32::from(router))
}

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

struct Sent(Vec<(FaceId, Vec<u8>)>);

impl Output for Sent {
    fn send(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], _: FaceId) {
        let mut frame = Vec::new();
        header.encode(packet, &mut frame);
        self.0.push((face, frame));
    }
}

pub struct Network {
    pub engines: BTreeMap<char, Engine>,
    pub now: Instant,
    /// What the producer puts in its Data, and whether it forbids caching.
    pub version: u8,
    pub no_cache: bool,
    /// How many times each frame between routers is delivered: 0 loses it, and 2 duplicates it.
    pub copies: Box<dyn FnMut() -> usize>,
    /// A router that receives nothing from other routers.
    pub silent: Option<char>,
    /// Interests that reached the producer.
    pub produced: usize,
    /// Frames between routers.
    pub frames_sent: usize,
    /// The links that Data crossed since the last fetch began, like `ab`.
    pub data_links: Vec<String>,
    /// The frames that consumers got.
    pub delivered: Vec<(char, Vec<u8>)>,
    in_flight: VecDeque<(Instant, char, FaceId, Vec<u8>)>,
    nonces: u32,
}

/// For each router but `to`, its neighbour on a shortest path there.
fn next_hops_to(to: char, links: &[(char, char)]) -> BTreeMap<char, char> {
    let (mut next_hops, mut queue) = (BTreeMap::new(), VecDeque::from([to]));
    while let Some(near) = queue.pop_front() {
        for &(_, far) in links.iter().filter(|&&(from, far)| from == near && far != to) {
            next_hops.entry(far).or_insert_with(|| {
                queue.push_back(far);
                near
            });
        }
    }
    next_hops
}

impl Network {
    /// `paths` is like `abc bd`: a line of three, with `d` joined to `b`.
    pub fn new(scheme: &str, params: &[(&str, f64)], paths: &str, packets: u64) -> Self {
        Self::with(scheme, params, paths, packets, |_| {})
    }

    /// Like `new`, but `configure` may change each router's `NodeInfo`.
    pub fn with(
        scheme: &str,
        params: &[(&str, f64)],
        paths: &str,
        packets: u64,
        configure: impl Fn(&mut NodeInfo),
    ) -> Self {
        let letters: Vec<char> = paths.chars().collect();
        let pairs = letters.windows(2).filter(|pair| !pair.contains(&' '));
        let links: Vec<_> =
            pairs.flat_map(|pair| [(pair[0], pair[1]), (pair[1], pair[0])]).collect();
        let next_hops: BTreeMap<_, _> = letters
            .iter()
            .filter(|&&router| router != ' ')
            .map(|&to| (to, next_hops_to(to, &links)))
            .collect();
        let domain =
            Pool::new(next_hops.keys().map(|&router| Member::new(router, 1.0, None)).collect())
                .unwrap();
        let kind: SchemeKind = scheme.parse().unwrap();
        let params = kind.configure(params.iter().copied()).unwrap();
        let engine = |router: char| {
            let (mut fib, mut node) = (FibWriter::new(), NodeInfo::named(router));
            let upstream = next_hops[&letters[0]].get(&router).map_or(PRODUCER, |&next| face(next));
            fib.set_route(Name::ROOT, &[NextHop { face: upstream, cost: 0 }]);
            for (to, next) in
                next_hops.iter().filter_map(|(to, next_hops)| Some((to, *next_hops.get(&router)?)))
            {
                fib.set_route(
                    node_prefix(&to.to_string()).as_name(),
                    &[NextHop { face: face(next), cost: 0 }],
                );
                if *to == next {
                    node.neighbours.push(Neighbour::new(face(next), next, Role::Router));
                }
            }
            node.domain = Some(domain.clone());
            configure(&mut node);
            let config = EngineConfig::new(Capacity::Packets(packets), Policy::default());
            let mut engine = Engine::new(&config.seeded(router.into()), fib.fib());
            engine.set_scheme((kind.build)(&params, &node), node);
            (router, engine)
        };
        let mut network = Self {
            engines: next_hops.keys().copied().map(engine).collect(),
            now: Instant::ZERO,
            version: 0,
            no_cache: false,
            copies: Box::new(|| 1),
            silent: None,
            produced: 0,
            frames_sent: 0,
            data_links: Vec::new(),
            delivered: Vec::new(),
            in_flight: VecDeque::new(),
            nonces: 0,
        };
        network.wait(20);
        network
    }

    pub fn engine(&mut self, router: char) -> &mut Engine {
        self.engines.get_mut(&router).unwrap()
    }

    /// The producer's present Data for a name.
    pub fn data(&self, name: Name<'_>) -> Vec<u8> {
        let content: Vec<u8> =
            name.as_bytes().iter().cycle().take(200).map(|byte| byte ^ self.version).collect();
        DataBuilder::new(name).content(&content).freshness_ms(1_000_000).unsigned().to_vec()
    }

    /// Gives a router a frame now.
    pub fn receive(&mut self, router: char, from: FaceId, frame: &[u8]) {
        let (mut sent, frames) = (Sent(Vec::new()), [Frame::new(from, self.now, frame)]);
        self.engine(router).receive(&frames, &mut sent);
        self.transmit(router, sent);
    }

    fn transmit(&mut self, router: char, sent: Sent) {
        let arrives = self.now.plus_ms(1);
        for (to, frame) in sent.0 {
            match (to, Packet::parse(&frame).unwrap().1) {
                (CONSUMER, _) => self.delivered.push((router, frame)),
                (PRODUCER, Packet::Interest(interest)) => {
                    self.produced += 1;
                    let (mut name, mut answer) = (interest.name().to_buf(), Vec::new());
                    if interest.can_be_prefix() {
                        name.push_number(types::VERSION, self.version.into());
                    }
                    let header = LinkHeader { no_cache: self.no_cache, ..LinkHeader::default() };
                    header.encode(&self.data(name.as_name()), &mut answer);
                    self.in_flight.push_back((arrives, router, PRODUCER, answer));
                }
                (_, packet) => {
                    let next = char::from_u32(to.number() - FIRST_LINK).unwrap();
                    self.frames_sent += 1;
                    if matches!(packet, Packet::Data(_)) {
                        self.data_links.push(format!("{router}{next}"));
                    }
                    let copies = if self.silent == Some(next) { 0 } else { (self.copies)() };
                    for _ in 0..copies {
                        self.in_flight.push_back((arrives, next, face(router), frame.clone()));
                    }
                }
            }
        }
    }

    /// Lets packets and timers run for so many milliseconds.
    pub fn wait(&mut self, millis: u64) {
        let end = self.now.plus_ms(millis);
        loop {
            let timers = self
                .engines
                .iter()
                .filter_map(|(&id, engine)| Some((engine.next_scheme_deadline()?, Some(id))));
            let next = timers.chain(self.in_flight.front().map(|packet| (packet.0, None))).min();
            let Some((at, timer)) = next.filter(|&(at, _)| at <= end) else { break };
            self.now = self.now.max(at);
            if let Some(router) = timer {
                let (mut sent, now) = (Sent(Vec::new()), self.now);
                self.engine(router).advance(now, &mut sent);
                self.transmit(router, sent);
            } else if let Some((_, router, from, frame)) = self.in_flight.pop_front() {
                self.receive(router, from, &frame);
            }
        }
        self.now = end;
    }

    /// The consumer at a router sends an Interest.
    pub fn send_interest(&mut self, router: char, interest: InterestBuilder<'_>) {
        self.nonces += 1;
        self.receive(router, CONSUMER, &interest.nonce(Nonce(self.nonces)).to_vec());
    }

    /// Fetches a name and checks the bytes of the Data. Returns true if no Interest reached the
    /// producer.
    #[track_caller]
    pub fn fetch(&mut self, router: char, uri: &str) -> bool {
        let (name, produced) = (name(uri), self.produced);
        self.data_links.clear();
        self.send_interest(router, InterestBuilder::new(name.as_name()));
        self.wait(60);
        let delivered = std::mem::take(&mut self.delivered);
        let [(to, frame)] = &delivered[..] else { panic!("{} answers to {uri}", delivered.len()) };
        let (_, Packet::Data(data)) = Packet::parse(frame).unwrap() else {
            panic!("a Nack of {uri}")
        };
        assert_eq!((*to, data.as_bytes()), (router, &self.data(name.as_name())[..]));
        self.produced == produced
    }

    #[track_caller]
    pub fn fetch_times(&mut self, router: char, uri: &str, times: usize) {
        for _ in 0..times {
            self.fetch(router, uri);
        }
    }

    /// The routers that cache anything under a name.
    pub fn holders(&self, uri: &str) -> String {
        let name = name(uri);
        let holds = |engine: &Engine| {
            engine.contents().any(|copy| copy.data().name().starts_with(name.as_name()))
        };
        self.engines.iter().filter(|(_, engine)| holds(engine)).map(|(router, _)| router).collect()
    }

    pub fn erase(&mut self, router: char, uri: &str) {
        assert!(self.engine(router).erase(name(uri).as_name(), usize::MAX) > 0);
    }

    /// A counter of the scheme, over all routers.
    pub fn count(&self, counter: &str) -> u64 {
        let counters = self.engines.values().flat_map(Engine::scheme_counters);
        counters.filter(|&(name, _)| name == counter).map(|(_, count)| count).sum()
    }

    /// A name that this router owns in the domain.
    pub fn name_owned_by(&mut self, router: char) -> String {
        let domain = self.engine(router).node_mut().unwrap().domain.clone().unwrap();
        let is_owned =
            |uri: &String| domain.owner(name(uri).as_name()).unwrap().name() == router.to_string();
        (0..).map(|number| format!("/item/{number}")).find(is_owned).unwrap()
    }
}
