//! Follows each request through the network, and adds up what became of them.
//!
//! This is the observer's knowledge. It travels beside packets, and no router sees it.

use std::collections::HashMap;
use std::num::NonZeroU64;
use std::time::Duration;

use poolcache_dataplane::Instant;
use poolcache_topology::NodeId;

use crate::world::World;

/// One consumer's fetch of one packet, over all its retransmissions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RequestId(NonZeroU64);

/// How a request was answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Producer,
    Cache,
    /// It waited at a router for the answer to an earlier request.
    Joined,
}

/// What the observer knows about a packet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tag {
    /// The request that it serves. Without one it is a scheme's control traffic.
    pub request: Option<RequestId>,
    /// The node that made the Interest or gave the Data.
    pub from: NodeId,
    /// What kind of node gave the Data.
    pub source: Source,
    /// Links crossed since.
    pub hops: u32,
    /// It is a bundle of pool messages, which is control traffic even where it serves a request.
    pub is_bundle: bool,
}

impl Tag {
    pub fn new(request: Option<RequestId>, from: NodeId, source: Source) -> Self {
        Self { request, from, source, hops: 0, is_bundle: false }
    }
}

/// Sums over answered requests.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Answers {
    pub count: u64,
    pub latency_ms: f64,
    /// Of the hops taken, as a share of those to the producer.
    pub hop_share: f64,
}

/// Counts of one run, after its warm-up.
#[derive(Clone, Debug, Default)]
pub(crate) struct Counts {
    pub requests: u64,
    pub from_caches: u64,
    pub joined: u64,
    pub from_producers: u64,
    /// Answered in the consumer's own pool or stub.
    pub at_edge: u64,
    pub given_up: u64,
    /// Answered with other bytes than the producer's.
    pub wrong: u64,
    pub retransmissions: u64,
    pub nacks: u64,
    pub hops: u64,
    pub producer_hops: u64,
    /// Whole objects of several segments.
    pub objects: Answers,
    /// By node.
    pub answers: Vec<Answers>,
}

/// What one node has received.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Load {
    pub interests: u64,
    pub data: u64,
    /// Interests that it answered itself.
    pub answered: u64,
}

pub(crate) struct Tally<'a> {
    world: &'a World,
    /// Requests that begin earlier do not count.
    pub counts_from: Instant,
    pub counts: Counts,
    /// By node, for hosts. Routers count for themselves.
    pub loads: Vec<Load>,
    /// The open requests, each with where it first joined another, if it has.
    open: HashMap<RequestId, Option<Tag>, ahash::RandomState>,
    last_id: NonZeroU64,
}

impl<'a> Tally<'a> {
    pub fn new(world: &'a World, counts_from: Instant) -> Self {
        let nodes = world.map.nodes().len();
        Self {
            world,
            counts_from,
            counts: Counts { answers: vec![Answers::default(); nodes], ..Counts::default() },
            loads: vec![Load::default(); nodes],
            open: HashMap::default(),
            last_id: NonZeroU64::MIN,
        }
    }

    pub fn open(&mut self) -> RequestId {
        self.last_id = self.last_id.saturating_add(1);
        self.open.insert(RequestId(self.last_id), None);
        RequestId(self.last_id)
    }

    pub fn has_open_requests(&self) -> bool {
        !self.open.is_empty()
    }

    /// The Interest with this tag waits at `router` for the answer to another.
    pub fn joined(&mut self, interest: Tag, router: NodeId) {
        if let Some(joined) = interest.request.and_then(|id| self.open.get_mut(&id)) {
            joined.get_or_insert(Tag { from: router, source: Source::Joined, ..interest });
        }
    }

    /// Ends a request, and says where it was answered if Data with the tag `data` came.
    pub fn close(&mut self, id: RequestId, data: Option<Tag>) -> Option<Tag> {
        let joined = self.open.remove(&id).flatten();
        // An Interest that joined may have been sent on as well, and its own Data may be first.
        data.map(|data| joined.filter(|_| data.request != Some(id)).unwrap_or(data))
    }

    /// Counts a request of `consumer`, whose producer is `producer_hops` away.
    pub fn record(
        &mut self,
        consumer: NodeId,
        producer_hops: u32,
        answer: Option<(Tag, Duration)>,
    ) {
        let counts = &mut self.counts;
        counts.requests += 1;
        let Some((tag, latency)) = answer else {
            counts.given_up += 1;
            return;
        };
        *match tag.source {
            Source::Producer => &mut counts.from_producers,
            Source::Cache => &mut counts.from_caches,
            Source::Joined => &mut counts.joined,
        } += 1;
        let local = tag.source != Source::Producer && self.world.is_near(consumer, tag.from);
        counts.at_edge += u64::from(local);
        counts.hops += u64::from(tag.hops);
        counts.producer_hops += u64::from(producer_hops);
        let answers = &mut counts.answers[consumer.index()];
        answers.count += 1;
        answers.latency_ms += latency.as_secs_f64() * 1e3;
        answers.hop_share += f64::from(tag.hops) / f64::from(producer_hops.max(1));
    }
}
