//! Random networks and requests, over a few names so that requests meet caches and each other.

use poolcache_dataplane::{FaceId, Strategy};
use poolcache_wire::{
    Component, Data, DataBuilder, Interest, InterestBuilder, NackReason, Name, NameBuf, types,
};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::network::{Network, PRODUCER, Reply, Request, UP, UP2, face_to};
use crate::node::Node;
use crate::packets::{HOUR_MS, name};

const PREFIXES: [&str; 5] = ["/", "/a", "/b", "/hint", "/localhop"];
/// The longest that an Interest lives. No upstream takes longer than a half of the shortest.
pub const LIFETIME_MS: u64 = 2000;

pub struct TestRng(SplitMix64);

impl TestRng {
    pub fn new(seed: u64) -> Self {
        Self(SplitMix64::seed_from_u64(seed))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0.random_range(0..bound)
    }

    pub fn one_in(&mut self, times: usize) -> bool {
        self.below(times) == 0
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.0).unwrap().clone()
    }

    /// A next hop of member `me`.
    fn next_hop(&mut self, me: usize, members: usize) -> FaceId {
        let other = face_to((me + 1 + self.below(members - 1)) % members);
        self.pick(&[UP, UP, UP, UP2, UP2, PRODUCER, other, other, other])
    }

    /// Bundles are lost, repeated, overtaken, and held up for longer than a lookup waits.
    pub fn bundle_delays(&mut self, trouble: usize) -> Vec<u64> {
        match self.below(100) < trouble {
            true => self.pick(&[&[][..], &[], &[1, 1], &[1, 30], &[4], &[40], &[150]]).to_vec(),
            false => vec![1],
        }
    }
}

/// The one packet that every upstream has under a name. Its size and freshness vary with the name.
fn published(name: Name<'_>) -> Vec<u8> {
    let sum = name.as_bytes().iter().map(|&byte| usize::from(byte)).sum::<usize>();
    let (freshness, content) = ([0, 300, HOUR_MS][sum % 3], vec![7; [10, 10, 700, 3000][sum % 4]]);
    DataBuilder::new(name).freshness_ms(freshness).content(&content).unsigned().to_vec()
}

/// A member's routes, and what its upstreams do.
#[derive(Clone, Debug)]
pub struct Environment {
    routes: Vec<(&'static str, Vec<FaceId>, Strategy)>,
    /// By face: a refusal in place of Data, and the delay.
    upstreams: [(Option<Reply>, u64); 3],
}

impl Environment {
    pub fn new(rng: &mut TestRng, me: usize, members: usize) -> Self {
        let routes = PREFIXES.map(|prefix| {
            let count = rng.pick(&[0, 1, 1, 1, 2, 2]);
            let mut hops = Vec::from_iter((0..count).map(|_| rng.next_hop(me, members)));
            hops.dedup();
            let is_multicast = rng.one_in(8);
            (prefix, hops, if is_multicast { Strategy::Multicast } else { Strategy::BestRoute })
        });
        let refusals =
            [Reply::Silence, Reply::Nack(NackReason::Congestion), Reply::Nack(NackReason::NoRoute)];
        let upstreams = [(); 3]
            .map(|()| (rng.one_in(3).then(|| rng.pick(&refusals)), rng.pick(&[1, 5, 30, 70, 170])));
        Self { routes: routes.into(), upstreams }
    }

    pub fn install(&self, node: &mut Node) {
        for (prefix, hops, strategy) in &self.routes {
            node.route(prefix, hops);
            node.fib.set_strategy(name(prefix).as_name(), Some(*strategy));
        }
    }

    /// A producer appends a component for CanBePrefix, unless the name has one of those already.
    pub fn reply(&self, face: FaceId, interest: &Interest<'_>) -> (Reply, u64) {
        let (refusal, millis) = self.upstreams[(face.number() - UP.number()) as usize].clone();
        let mut name = interest.base_name().to_buf();
        if interest.can_be_prefix()
            && interest.implicit_digest().is_none()
            && name.as_name().len() == 2
        {
            name.push(Component::generic("latest"));
        }
        (refusal.unwrap_or_else(|| Reply::Data(published(name.as_name()))), millis)
    }
}

/// An Interest without its nonce, which several members may be asked.
#[derive(Clone, Debug)]
pub struct InterestTemplate {
    name: NameBuf,
    can_be_prefix: bool,
    must_be_fresh: bool,
    hints: Vec<NameBuf>,
    hop_limit: Option<u8>,
    lifetime_ms: u64,
    via: Option<FaceId>,
}

impl InterestTemplate {
    pub fn new(rng: &mut TestRng) -> Self {
        let prefix = rng.pick(&["a", "a", "a", "b", "b", "b", "c", "c", "localhop"]);
        let (number, suffix) = (rng.below(6), rng.pick(&["", "", "", "/latest"]));
        let mut asked = name(&format!("/{prefix}/{number}{suffix}"));
        if rng.one_in(6) {
            let digest = Data::parse(&published(asked.as_name())).unwrap().implicit_digest();
            let digest = if rng.one_in(4) { [0; 32] } else { digest };
            asked.push(Component::new(types::IMPLICIT_DIGEST, &digest).unwrap());
        }
        let hints = rng.pick(&[&[][..], &[], &[], &["/hint"], &["/elsewhere", "/b"]]);
        Self {
            name: asked,
            can_be_prefix: rng.one_in(3),
            must_be_fresh: rng.one_in(2),
            hints: hints.iter().map(|hint| name(hint)).collect(),
            hop_limit: rng.one_in(3).then(|| rng.below(5) as u8),
            lifetime_ms: rng.pick(&[400, LIFETIME_MS]),
            via: rng.one_in(12).then(|| rng.pick(&[UP, UP2, face_to(0), face_to(1)])),
        }
    }

    fn with_interest<R>(&self, work: impl FnOnce(InterestBuilder<'_>) -> R) -> R {
        let hints = Vec::from_iter(self.hints.iter().map(NameBuf::as_name));
        let interest = InterestBuilder::new(self.name.as_name())
            .can_be_prefix(self.can_be_prefix)
            .must_be_fresh(self.must_be_fresh)
            .hints(&hints)
            .lifetime_ms(self.lifetime_ms);
        work(self.hop_limit.map_or(interest, |limit| interest.hop_limit(limit)))
    }

    pub fn ask(&self, network: &mut Network, (member, millis): (usize, u64)) -> Request {
        let via = self.via.filter(|&via| via != face_to(member));
        self.with_interest(|interest| network.send((member, millis), interest, via))
    }

    /// Whether a cache may answer with Data that it got in an earlier round, or else in this one.
    pub fn accepts(&self, packet: &[u8], is_old: bool) -> bool {
        let (data, interest) = (Data::parse(packet).unwrap(), self.with_interest(|it| it.to_vec()));
        let is_stale = is_old && data.freshness_ms() < HOUR_MS;
        Interest::parse(&interest).unwrap().matches(&data) && !(self.must_be_fresh && is_stale)
    }
}
