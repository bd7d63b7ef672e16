//! Electing cluster heads. Neighbours tell each other their weight in every round. A node is a head
//! unless a heavier neighbour is one, so every node is a head or next to one.

use std::time::Duration;

use poolcache_engine::scheme::Context;
use poolcache_node::{NodeInfo, Role};
use poolcache_tables::{FaceId, Instant};

use crate::iot::codec::{Id, Reader};

/// The shares of residual energy, neighbours and nearness to the base station in a weight.
const SHARES: [f64; 3] = [0.5, 0.3, 0.2];
/// What a head adds to its weight, since each change of head costs a cache's contents.
const INCUMBENT: f64 = 0.05;
/// A neighbour that misses so many rounds is gone.
const SILENT_ROUNDS: u32 = 3;
/// This distance stands for no way at all, which ends a count to infinity.
const FAR: u8 = 64;
/// Changes within this time go out together.
const SETTLING: Duration = Duration::from_millis(10);

/// What a node tells its neighbours.
#[derive(Clone, Copy, PartialEq)]
struct Hello {
    /// In millionths; the id breaks ties.
    rank: (u32, Id),
    distance: u8,
    is_head: bool,
}

impl Hello {
    fn parse(payload: &[u8]) -> Option<Self> {
        let mut fields = Reader(payload);
        let (rank, distance) = ((fields.u32()?, fields.id()?), fields.u8()?);
        let is_head = fields.u8().filter(|&flag| flag <= 1 && fields.0.is_empty())? == 1;
        Some(Self { rank, distance, is_head })
    }

    fn encode(self) -> Vec<u8> {
        let (weight, id) = (self.rank.0.to_be_bytes(), self.rank.1.to_bytes());
        [&weight[..], &id, &[self.distance, self.is_head.into()]].concat()
    }
}

pub(super) struct Cluster {
    round: Duration,
    round_ends: Instant,
    /// What the battery and the office add to the weight. It stays the same for a round.
    standing: f64,
    own: Hello,
    /// When to tell the neighbours.
    speaks_at: Instant,
    heard: Vec<(FaceId, Hello, Instant)>,
    head: Option<FaceId>,
    /// How often this node has become a head.
    pub terms: u64,
}

impl Cluster {
    pub fn new(node: &NodeInfo, round: Duration) -> Self {
        Self {
            round,
            round_ends: Instant::ZERO,
            standing: SHARES[0],
            own: Hello { rank: (0, Id::of(&node.name)), distance: FAR, is_head: false },
            speaks_at: Instant::NEVER,
            heard: Vec::new(),
            head: None,
            terms: 0,
        }
    }

    pub fn id(&self) -> Id {
        self.own.rank.1
    }

    /// The face to this node's head, unless it is a head itself.
    pub fn head(&self) -> Option<FaceId> {
        self.head
    }

    /// Returns false if the message is no hello.
    pub fn on_message(&mut self, context: &mut Context<'_>, from: FaceId, payload: &[u8]) -> bool {
        let Some(hello) = Hello::parse(payload) else { return false };
        let known = self.heard.len();
        self.heard.retain(|(face, ..)| *face != from);
        if self.heard.len() == known {
            self.speak_soon(context);
        }
        self.heard.push((from, hello, context.now() + self.round * SILENT_ROUNDS));
        self.elect(context);
        true
    }

    /// `charge` is the share of the battery that is left.
    pub fn on_timer(&mut self, context: &mut Context<'_>, charge: f64) {
        let now = context.now();
        if self.round_ends <= now {
            (self.round_ends, self.speaks_at) = (now + self.round, now);
            self.standing = SHARES[0] * charge + if self.own.is_head { INCUMBENT } else { 0.0 };
            self.heard.retain(|&(.., until)| now < until);
            self.elect(context);
        }
        if self.speaks_at <= now {
            self.speaks_at = Instant::NEVER;
            for face in context.node().peers() {
                context.send_message(face, &self.own.encode());
            }
        }
        context.wake_at(self.round_ends.min(self.speaks_at));
    }

    fn speak_soon(&mut self, context: &mut Context<'_>) {
        self.speaks_at = self.speaks_at.min(context.now() + SETTLING);
        context.wake_at(self.speaks_at);
    }

    fn elect(&mut self, context: &mut Context<'_>) {
        let node = context.node();
        let is_base = node.faces(Role::Producer).next().is_some() || !node.iot.sensors.is_empty();
        let nearest = self.heard.iter().map(|(_, hello, _)| hello.distance).min().unwrap_or(FAR);
        let distance = if is_base { 0 } else { nearest.saturating_add(1).min(FAR) };
        let neighbours = self.heard.len() as f64;
        let weight = self.standing
            + SHARES[1] * neighbours / (neighbours + 4.0)
            + SHARES[2] / (1.0 + f64::from(distance));
        let rank = ((weight * 1e6) as u32, self.id());
        let heads = self.heard.iter().filter(|(_, hello, _)| hello.is_head && hello.rank > rank);
        self.head = heads.max_by_key(|(_, hello, _)| hello.rank).map(|&(face, ..)| face);
        let own = Hello { rank, distance, is_head: self.head.is_none() };
        self.terms += u64::from(own.is_head && !self.own.is_head);
        if std::mem::replace(&mut self.own, own) != own {
            self.speak_soon(context);
        }
    }
}
