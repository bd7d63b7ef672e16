//! Random conversations over a few names, faces and nonces, so that every rule meets every other.

use poolcache_dataplane::{FaceId, Instant, LinkType, Strategy};
use poolcache_wire::{
    Component, Data, DataBuilder, InterestBuilder, LinkHeader, NackReason, NameBuf, Nonce, Packet,
    types,
};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::rig::*;

const GROUP: FaceId = FaceId::remote(303).on(LinkType::MultiAccess);
const RADIO: FaceId = FaceId::remote(304).on(LinkType::AdHoc);
const FACES: [FaceId; 7] = [A, B, APP, GROUP, RADIO, UP, UP2];

pub const ROUTES: [(&str, &[FaceId]); 6] = [
    ("/", &[]),
    ("/a", &[UP, UP2, A]),
    ("/a/b", &[RADIO, UP2]),
    ("/m", &[UP, GROUP, APP]),
    ("/localhop", &[UP, APP]),
    ("/localhost", &[UP, APP]),
];
pub const MULTICAST: &str = "/m";

pub fn node(workers: usize, packets: u64) -> Node {
    let capacity = poolcache_dataplane::Capacity::Packets(packets);
    let mut node =
        Node::of(workers, &poolcache_dataplane::EngineConfig::new(capacity, Default::default()));
    ROUTES.iter().for_each(|(prefix, faces)| node.route(prefix, faces));
    node.fib.set_strategy(name(MULTICAST).as_name(), Some(Strategy::Multicast));
    node
}

pub struct PacketGenerator {
    lots: SplitMix64,
    pub now: Instant,
    /// Interests that the forwarder has sent lately, for upstreams to answer.
    asked: Sent,
}

impl PacketGenerator {
    pub fn new(seed: u64) -> Self {
        Self { lots: SplitMix64::seed_from_u64(seed), now: Instant::ZERO, asked: Sent::new() }
    }

    pub fn hear(&mut self, sent: &Sent) {
        let is_interest = |sent: &&(FaceId, Vec<u8>)| {
            matches!(Packet::parse(&sent.1), Ok((_, Packet::Interest(_))))
        };
        self.asked.extend(sent.iter().filter(is_interest).cloned());
        self.asked.drain(..self.asked.len().saturating_sub(8));
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.lots.random_range(0..bound)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.lots).unwrap()
    }

    fn extend(&mut self, name: &mut NameBuf, most: usize) {
        for _ in 0..self.below(most + 1) {
            name.push(Component::generic(self.pick(&["b", "c"])));
        }
    }

    fn any_name(&mut self) -> NameBuf {
        let mut name =
            name(self.pick(&["/a", "/a", "/a", "/m", "/m", "/none", "/localhop", "/localhost"]));
        self.extend(&mut name, 2);
        name
    }

    /// Each name has three packets, of different lengths and freshness.
    fn data(&mut self, name: &NameBuf) -> Vec<u8> {
        let (freshness, len) = self.pick(&[(0, 1), (50, 1), (10_000, 300)]);
        DataBuilder::new(name.as_name()).freshness_ms(freshness).content(&vec![0; len]).to_vec()
    }

    fn interest(&mut self) -> Vec<u8> {
        let mut name = self.any_name();
        if self.below(8) == 0 {
            let digest = Data::parse(&self.data(&name)).unwrap().implicit_digest();
            name.push(Component::new(types::IMPLICIT_DIGEST, &digest).unwrap());
        }
        let mut interest = InterestBuilder::new(name.as_name())
            .nonce(Nonce(self.below(40) as u32))
            .can_be_prefix(self.below(3) == 0)
            .must_be_fresh(self.below(2) == 0)
            .lifetime_ms(self.pick(&[0, 30, 500, 500, 4000]));
        if self.below(8) == 0 {
            interest = interest.hop_limit(self.below(3) as u8);
        }
        let pit_token = self.pick(&[&b""[..], b"", b"1", b"22"]);
        under(LinkHeader { pit_token, ..LinkHeader::default() }, &interest.to_vec())
    }

    /// Upstreams echo no token, as NFD's applications do not.
    pub fn next(&mut self) -> (FaceId, Vec<u8>) {
        let pause = if self.below(60) == 0 {
            self.pick(&[600, 7000])
        } else {
            self.pick(&[0, 0, 0, 1, 5, 10])
        };
        self.now = self.now.plus_ms(pause);
        let (face, choice) = (self.pick(&FACES), self.below(20));
        let Some((upstream, frame)) =
            self.asked.choose(&mut self.lots).filter(|_| choice > 11).cloned()
        else {
            let stray = self.any_name();
            return (face, if choice == 0 { self.data(&stray) } else { self.interest() });
        };
        if choice < 15 {
            let reason =
                self.pick(&[NackReason::Congestion, NackReason::Duplicate, NackReason::NoRoute]);
            return (upstream, nack(&frame, reason));
        }
        let mut name = Packet::parse(&frame).unwrap().1.base_name().to_buf();
        self.extend(&mut name, choice % 3);
        let header = LinkHeader { no_cache: self.below(6) == 0, ..LinkHeader::default() };
        (upstream, under(header, &self.data(&name)))
    }
}
