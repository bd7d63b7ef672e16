//! PUC's election of cluster heads. In every round, each node sends its weight to its neighbours. A
//! node is a head unless a neighbour with a higher weight is one, so every node is a head or
//! adjacent to one.

use std::time::Duration;

use poolcache_engine::scheme::Context;
use poolcache_node::{NodeInfo, Role};
use poolcache_tables::{FaceId, Instant};

use crate::iot::codec::{FieldReader, Id};
use crate::peers;

/// The shares of residual energy, neighbours and nearness to the base station in a weight.
const SHARES: [f64; 3] = [0.5, 0.3, 0.2];
/// Added to the current head's weight, since each change of head loses a cache's contents.
const HEAD_BONUS: f64 = 0.05;
/// A neighbour that is silent for this many rounds is forgotten.
const SILENT_ROUNDS: u32 = 3;
/// The distance that means unreachable, which ends a count to infinity.
const UNREACHABLE: u8 = 64;
/// Changes within this time are sent in one hello.
const HELLO_DELAY: Duration = Duration::from_millis(10);

/// What a node tells its neighbours.
#[derive(Clone, Copy, PartialEq)]
struct Hello {
    /// The weight in millionths, and the node's id to break ties.
    rank: (u32, Id),
    /// Hops to the base station.
    distance: u8,
    is_head: bool,
}

impl Hello {
    fn parse(payload: &[u8]) -> Option<Self> {
        let mut fields = FieldReader(payload);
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
    /// The part of the weight that comes from the battery and from being head. It is fixed for a
    /// round.
    base_weight: f64,
    own: Hello,
    /// When to send the next hello.
    next_hello_at: Instant,
    /// Each neighbour's face, its latest hello, and when that expires.
    neighbours: Vec<(FaceId, Hello, Instant)>,
    head: Option<FaceId>,
    /// How often this node has become a head.
    pub terms: u64,
}

impl Cluster {
    pub fn new(node: &NodeInfo, round: Duration) -> Self {
        Self {
            round,
            round_ends: Instant::ZERO,
            base_weight: SHARES[0],
            own: Hello { rank: (0, Id::of(&node.name)), distance: UNREACHABLE, is_head: false },
            next_hello_at: Instant::NEVER,
            neighbours: Vec::new(),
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

    /// Returns false if the message is not a valid hello.
    pub fn on_message(&mut self, context: &mut Context<'_>, from: FaceId, payload: &[u8]) -> bool {
        let Some(hello) = Hello::parse(payload) else { return false };
        let known = self.neighbours.len();
        self.neighbours.retain(|(face, ..)| *face != from);
        if self.neighbours.len() == known {
            self.schedule_hello(context);
        }
        self.neighbours.push((from, hello, context.now() + self.round * SILENT_ROUNDS));
        self.elect(context);
        true
    }

    /// `charge` is the share of the battery that is left.
    pub fn on_timer(&mut self, context: &mut Context<'_>, charge: f64) {
        let now = context.now();
        if self.round_ends <= now {
            (self.round_ends, self.next_hello_at) = (now + self.round, now);
            self.base_weight = SHARES[0] * charge + if self.own.is_head { HEAD_BONUS } else { 0.0 };
            self.neighbours.retain(|&(.., until)| now < until);
            self.elect(context);
        }
        if self.next_hello_at <= now {
            self.next_hello_at = Instant::NEVER;
            peers::broadcast(context, &self.own.encode(), None);
        }
        context.wake_at(self.round_ends.min(self.next_hello_at));
    }

    fn schedule_hello(&mut self, context: &mut Context<'_>) {
        self.next_hello_at = self.next_hello_at.min(context.now() + HELLO_DELAY);
        context.wake_at(self.next_hello_at);
    }

    fn elect(&mut self, context: &mut Context<'_>) {
        let node = context.node();
        let is_base = node.faces(Role::Producer).next().is_some() || !node.iot.sensors.is_empty();
        let nearest =
            self.neighbours.iter().map(|(_, hello, _)| hello.distance).min().unwrap_or(UNREACHABLE);
        let distance = if is_base { 0 } else { nearest.saturating_add(1).min(UNREACHABLE) };
        let degree = self.neighbours.len() as f64;
        let weight = self.base_weight
            + SHARES[1] * degree / (degree + 4.0)
            + SHARES[2] / (1.0 + f64::from(distance));
        let rank = ((weight * 1e6) as u32, self.id());
        let heads =
            self.neighbours.iter().filter(|(_, hello, _)| hello.is_head && hello.rank > rank);
        self.head = heads.max_by_key(|(_, hello, _)| hello.rank).map(|&(face, ..)| face);
        let own = Hello { rank, distance, is_head: self.head.is_none() };
        self.terms += u64::from(own.is_head && !self.own.is_head);
        if std::mem::replace(&mut self.own, own) != own {
            self.schedule_hello(context);
        }
    }
}
