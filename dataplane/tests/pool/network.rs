//! Members that are all linked to each other, each with its own consumers and upstreams.

use std::collections::BTreeMap;

use poolcache_dataplane::pool::{Member, Pool, seal_messages};
use poolcache_dataplane::scheme::NodeInfo;
use poolcache_dataplane::{DropReason, FaceId, Frame, Instant};
use poolcache_wire::{
    DataBuilder, Interest, InterestBuilder, LinkHeader, NackReason, Nonce, Packet,
};

use crate::node::Node;
use crate::packets::{HOUR_MS, name};

/// Each member's faces to upstream forwarders, and to a producer on its own machine.
pub const UP: FaceId = FaceId::remote(400);
pub const UP2: FaceId = FaceId::remote(401);
pub const PRODUCER: FaceId = FaceId::local(402);
const FIRST_MEMBER: u32 = 500;
const FIRST_CONSUMER: u32 = 1000;

pub const SECRET: &[u8] = b"the pool's secret";
/// How long a packet takes between two members, and an upstream to answer, unless a test says otherwise.
pub const LINK_MS: u64 = 1;
pub const UPSTREAM_MS: u64 = 20;

/// The face that leads to a member, at every other member.
pub fn face_to(member: usize) -> FaceId {
    FaceId::remote(FIRST_MEMBER + member as u32)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Data(Vec<u8>),
    Nack(NackReason),
    Silence,
}

/// An Interest that a member has sent, to an upstream or to another member.
#[derive(Clone, Debug)]
pub struct Forwarded {
    pub by: usize,
    pub face: FaceId,
    pub interest: Vec<u8>,
    pub reply: Reply,
}

/// An Interest of a consumer, which has a face of its own.
#[derive(Clone, Copy)]
pub struct Request {
    face: FaceId,
    sent: Instant,
}

#[derive(Clone, Copy)]
pub struct Setup {
    pub members: usize,
    pub workers: usize,
    pub scheme: &'static str,
    pub packets: u64,
    pub mtu: usize,
}

impl Setup {
    /// Three members, with one worker each and with two.
    pub fn both() -> [Self; 2] {
        [1, 2].map(|workers| Self { members: 3, workers, scheme: "pool", packets: 100, mtu: 1452 })
    }
}

/// What an upstream of a member replies, and after how many milliseconds.
type Upstream = Box<dyn FnMut(usize, FaceId, &Interest<'_>) -> (Reply, u64)>;
/// After how many milliseconds each copy of a bundle from one member arrives at another.
type BundleDelays = Box<dyn FnMut(usize, usize, &[u8]) -> Vec<u64>>;

struct Arrival {
    member: usize,
    face: FaceId,
    via: Option<FaceId>,
    frame: Vec<u8>,
}

pub struct Network {
    pub nodes: Vec<Node>,
    pub now: Instant,
    pub upstream: Upstream,
    pub bundle_delays: BundleDelays,
    pub forwarded: Vec<Forwarded>,
    setup: Setup,
    sessions: Vec<u64>,
    /// By their time, and then in the order of sending.
    arrivals: BTreeMap<(Instant, u64), Arrival>,
    sent: u64,
    requests: u32,
    replies: BTreeMap<FaceId, (Reply, Instant)>,
}

impl Network {
    /// Every member has a default route to `UP`, which answers with Data of the Interest's name.
    pub fn new(setup: Setup) -> Self {
        let answer = |_, _, interest: &Interest<'_>| {
            let data = DataBuilder::new(interest.base_name()).freshness_ms(HOUR_MS);
            (Reply::Data(data.content(b"content").to_vec()), UPSTREAM_MS)
        };
        let mut this = Self {
            nodes: Vec::new(),
            now: Instant::ZERO,
            upstream: Box::new(answer),
            bundle_delays: Box::new(|_, _, _| vec![LINK_MS]),
            forwarded: Vec::new(),
            setup,
            sessions: Vec::from_iter(1..=setup.members as u64),
            arrivals: BTreeMap::new(),
            sent: 0,
            requests: 0,
            replies: BTreeMap::new(),
        };
        this.nodes = Vec::from_iter((0..setup.members).map(|member| this.start(member)));
        this
    }

    fn start(&self, member: usize) -> Node {
        let mut node = Node::new(self.setup.workers, self.setup.packets, member as u64);
        let mut info = NodeInfo::named(format!("m{member}"));
        info.pool = Some(self.pool_at(member));
        info.pool_settings.secrets = vec![SECRET.to_vec()];
        node.set_scheme(self.setup.scheme, &info);
        node.route("/", &[UP]);
        node
    }

    /// Replaces a member with a new process, which has only the default route. The others know
    /// nothing of it until they are [told](Self::tell).
    pub fn restart(&mut self, member: usize) {
        self.sessions[member] += 100;
        self.nodes[member] = self.start(member);
    }

    /// Tells a member which processes there are, and which of them are stopped.
    pub fn tell(&mut self, member: usize) {
        let is_stopped = |it: &Member| self.nodes[number_of(it)].is_stopped;
        let pool = self.pool_at(member).with_down(is_stopped);
        self.nodes[member].configure(|info| info.pool = Some(pool.clone()));
    }

    pub fn member(&self, number: usize, face: Option<FaceId>) -> Member {
        let member = Member::new(format!("m{number}"), 1.0, face);
        member.with_session(self.sessions[number]).with_mtu(self.setup.mtu)
    }

    fn pool_at(&self, me: usize) -> Pool {
        let member = |number| self.member(number, (number != me).then(|| face_to(number)));
        Pool::new((0..self.setup.members).map(member).collect()).unwrap()
    }

    /// The names `PREFIX/0`, `PREFIX/1` and so on that a member owns.
    pub fn names_of(&self, member: usize, prefix: &str) -> impl Iterator<Item = String> + use<> {
        let (pool, prefix) = (self.pool_at(0), prefix.to_owned());
        let names = (0..1 << 24).map(move |number| format!("{prefix}/{number}"));
        names.filter(move |uri| number_of(pool.owner(name(uri).as_name()).unwrap()) == member)
    }

    pub fn name_of(&self, member: usize, prefix: &str) -> String {
        self.names_of(member, prefix).next().unwrap()
    }

    /// The members that have Data of this name.
    pub fn holders(&self, uri: &str) -> Vec<usize> {
        (0..self.nodes.len()).filter(|&member| self.nodes[member].holds(uri)).collect()
    }

    /// The members that have sent an Interest, once for each.
    pub fn fetchers(&self) -> Vec<usize> {
        self.forwarded.iter().map(|forwarded| forwarded.by).collect()
    }

    pub fn drops(&self, member: usize) -> Vec<(DropReason, u64)> {
        self.nodes[member].counters().drops.iter().collect()
    }

    /// One of the scheme's counters, over all members.
    pub fn count(&self, key: &str) -> u64 {
        self.nodes.iter().map(|node| node.count(key)).sum()
    }

    /// The first bundles of one member for another, with these bytes as their messages.
    pub fn seal(&self, from: usize, to: usize, messages: &[u8]) -> Vec<Vec<u8>> {
        let [from, to] = [from, to].map(|number| self.member(number, None));
        seal_messages(&[SECRET.to_vec()], &from, &to, messages)
    }

    /// Lets frames arrive now, as if another member had sent them.
    pub fn inject(&mut self, from: usize, to: usize, frames: impl IntoIterator<Item = Vec<u8>>) {
        frames.into_iter().for_each(|frame| self.schedule(0, to, face_to(from), None, frame));
        self.wait(0);
    }

    /// Lets an Interest, which gets a new nonce, arrive after so many milliseconds.
    pub fn send(
        &mut self,
        (member, millis): (usize, u64),
        interest: InterestBuilder<'_>,
        via: Option<FaceId>,
    ) -> Request {
        self.requests += 1;
        // One worker reads all of a member's consumers, so that ties fall alike in every network.
        let face = FaceId::local(FIRST_CONSUMER + 2 * self.requests + member as u32 % 2);
        self.schedule(millis, member, face, via, interest.nonce(Nonce(self.requests)).to_vec());
        Request { face, sent: self.now.plus_ms(millis) }
    }

    pub fn ask(&mut self, member: usize, uri: &str) -> Request {
        self.ask_with(member, uri, |interest| interest)
    }

    pub fn ask_with(
        &mut self,
        member: usize,
        uri: &str,
        more: fn(InterestBuilder<'_>) -> InterestBuilder<'_>,
    ) -> Request {
        self.send((member, 0), more(InterestBuilder::new(name(uri).as_name())), None)
    }

    /// Asks, and waits for the Data and for whatever follows from it.
    #[track_caller]
    pub fn fetch(&mut self, member: usize, uri: &str) -> Vec<u8> {
        self.fetch_with(member, uri, |interest| interest)
    }

    #[track_caller]
    pub fn fetch_with(
        &mut self,
        member: usize,
        uri: &str,
        more: fn(InterestBuilder<'_>) -> InterestBuilder<'_>,
    ) -> Vec<u8> {
        let request = self.ask_with(member, uri, more);
        self.finish();
        match self.reply(request) {
            Reply::Data(data) => data,
            other => panic!("{uri} at m{member} got {other:?}"),
        }
    }

    pub fn reply(&self, request: Request) -> Reply {
        self.replies.get(&request.face).map_or(Reply::Silence, |(reply, _)| reply.clone())
    }

    /// How many milliseconds the reply took.
    #[track_caller]
    pub fn latency(&self, request: Request) -> u64 {
        (self.replies.get(&request.face).expect("no reply").1 - request.sent).as_millis() as u64
    }

    fn schedule(
        &mut self,
        millis: u64,
        member: usize,
        face: FaceId,
        via: Option<FaceId>,
        frame: Vec<u8>,
    ) {
        self.sent += 1;
        let arrival = Arrival { member, face, via, frame };
        self.arrivals.insert((self.now.plus_ms(millis), self.sent), arrival);
    }

    fn next_event(&self) -> Option<Instant> {
        let arrival = self.arrivals.keys().next().map(|&(at, _)| at);
        self.nodes.iter().filter_map(Node::next_deadline).chain(arrival).min()
    }

    pub fn wait(&mut self, millis: u64) {
        let end = self.now.plus_ms(millis);
        self.run(|this| this.next_event().filter(|&at| at <= end));
        self.step(end);
    }

    /// Waits until no packet is on its way.
    pub fn finish(&mut self) {
        self.run(|this| this.next_event().filter(|_| !this.arrivals.is_empty()));
    }

    fn run(&mut self, next: impl Fn(&Self) -> Option<Instant>) {
        for _ in 0..1_000_000 {
            let Some(at) = next(self) else { return };
            self.step(at);
        }
        panic!("packets keep going round between the members");
    }

    fn step(&mut self, at: Instant) {
        self.now = self.now.max(at);
        while let Some(entry) = self.arrivals.first_entry().filter(|it| it.key().0 <= self.now) {
            let Arrival { member, face, via, frame } = entry.remove();
            if !self.nodes[member].is_stopped {
                self.nodes[member].receive(Frame { via, ..Frame::new(face, self.now, &frame) });
            }
        }
        for member in 0..self.nodes.len() {
            if !self.nodes[member].is_stopped {
                for (face, frame) in self.nodes[member].settle(self.now) {
                    self.carry(member, face, frame);
                }
            }
        }
    }

    fn carry(&mut self, from: usize, face: FaceId, frame: Vec<u8>) {
        let (_, packet) = Packet::parse(&frame).expect("a member sends only valid packets");
        let other = face.number().checked_sub(FIRST_MEMBER).map(|number| number as usize);
        let reply = match (packet, other.filter(|&other| other < self.nodes.len())) {
            (Packet::Interest(interest), other) => {
                let (reply, millis) = match other {
                    Some(_) => (Reply::Silence, 0),
                    None => (self.upstream)(from, face, &interest),
                };
                let interest = interest.as_bytes().to_vec();
                match (other, &reply) {
                    (Some(to), _) => self.schedule(LINK_MS, to, face_to(from), None, frame),
                    (_, Reply::Data(data)) => self.schedule(millis, from, face, None, data.clone()),
                    (_, &Reply::Nack(reason)) => {
                        let mut nack = Vec::new();
                        LinkHeader { nack: Some(reason), ..LinkHeader::default() }
                            .encode(&interest, &mut nack);
                        self.schedule(millis, from, face, None, nack);
                    }
                    (_, Reply::Silence) => {}
                }
                return self.forwarded.push(Forwarded { by: from, face, interest, reply });
            }
            (_, Some(to)) => {
                let is_bundle = packet.base_name().as_bytes().starts_with(BUNDLES);
                let delays =
                    if is_bundle { (self.bundle_delays)(from, to, &frame) } else { vec![LINK_MS] };
                for millis in delays {
                    self.schedule(millis, to, face_to(from), None, frame.clone());
                }
                return;
            }
            (Packet::Data(data), None) => Reply::Data(data.as_bytes().to_vec()),
            (Packet::Nack(_, reason), None) => Reply::Nack(reason),
        };
        assert!(face.number() > FIRST_CONSUMER, "an upstream got {reply:?}");
        assert_eq!(self.replies.insert(face, (reply, self.now)), None, "a second reply");
    }
}

/// The components of `/localhop/pool`.
const BUNDLES: &[u8] = b"\x08\x08localhop\x08\x04pool";

fn number_of(member: &Member) -> usize {
    member.name()[1..].parse().unwrap()
}
