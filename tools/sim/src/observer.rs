//! The observer follows each request through the network, and counts the outcomes.
//!
//! Its [`PacketTag`]s travel beside packets, not in them, so no engine sees them.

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
pub(crate) enum AnswerSource {
    Producer,
    Cache,
    /// A router's PIT aggregated the Interest with an earlier one for the same name.
    Aggregated,
}

/// What the observer knows about a packet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PacketTag {
    /// The request that the packet serves. `None` marks a scheme's control traffic.
    pub request: Option<RequestId>,
    /// The node that made the Interest or gave the Data.
    pub from: NodeId,
    /// What kind of node gave the Data.
    pub source: AnswerSource,
    /// Links crossed since the packet left `from`.
    pub hops: u32,
    /// The packet is a bundle of pool messages. It counts as control traffic even if it serves a
    /// request.
    pub is_bundle: bool,
}

impl PacketTag {
    pub fn new(request: Option<RequestId>, from: NodeId, source: AnswerSource) -> Self {
        Self { request, from, source, hops: 0, is_bundle: false }
    }
}

/// Sums over answered requests.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct AnswerSums {
    pub count: u64,
    pub latency_ms: f64,
    /// The sum of each request's hops, as a share of the hops to its producer.
    pub hop_share: f64,
}

/// Counts of one run, after its warm-up.
#[derive(Clone, Debug, Default)]
pub(crate) struct RequestCounts {
    pub requests: u64,
    pub from_caches: u64,
    pub aggregated: u64,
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
    pub objects: AnswerSums,
    /// By node.
    pub answers: Vec<AnswerSums>,
}

/// What one node has received.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct NodeLoad {
    pub interests: u64,
    pub data: u64,
    /// Interests that it answered itself.
    pub answered: u64,
}

/// What one router did after the warm-up, and what its cache holds at the end.
#[derive(Clone, Debug, Default)]
pub(crate) struct RouterStats {
    pub insertions: u64,
    pub evictions: u64,
    /// Packets that the router sent to find producers that have moved.
    pub floods: u64,
    /// Data that arrived when no PIT entry was waiting for it.
    pub duplicates: u64,
    /// Packets that the engine dropped for other reasons.
    pub drops: u64,
    /// Hashes of the names in the cache.
    pub names: Vec<u64>,
}

/// Tracks the open requests of a run, and holds its counts.
pub(crate) struct Observer<'a> {
    world: &'a World,
    /// Requests that begin before this time are not counted.
    pub warm_up_end: Instant,
    pub counts: RequestCounts,
    /// By node. Only hosts' entries are used, since a router's load comes from its engine's
    /// counters.
    pub loads: Vec<NodeLoad>,
    /// The open requests. One that has been aggregated holds the tag of where that first happened.
    open: HashMap<RequestId, Option<PacketTag>, ahash::RandomState>,
    last_id: NonZeroU64,
}

impl<'a> Observer<'a> {
    pub fn new(world: &'a World, warm_up_end: Instant) -> Self {
        let nodes = world.map.nodes().len();
        Self {
            world,
            warm_up_end,
            counts: RequestCounts {
                answers: vec![AnswerSums::default(); nodes],
                ..RequestCounts::default()
            },
            loads: vec![NodeLoad::default(); nodes],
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

    /// Records that `router` aggregated this Interest with an earlier one.
    pub fn on_aggregated(&mut self, interest: PacketTag, router: NodeId) {
        if let Some(aggregated) = interest.request.and_then(|id| self.open.get_mut(&id)) {
            aggregated.get_or_insert(PacketTag {
                from: router,
                source: AnswerSource::Aggregated,
                ..interest
            });
        }
    }

    /// Ends a request. `data` is the tag of its Data, if any came. Returns a tag that says where
    /// the request was answered.
    pub fn close(&mut self, id: RequestId, data: Option<PacketTag>) -> Option<PacketTag> {
        let aggregated = self.open.remove(&id).flatten();
        // An aggregated Interest may also have been forwarded, and its own Data may arrive first.
        data.map(|data| aggregated.filter(|_| data.request != Some(id)).unwrap_or(data))
    }

    /// Counts a request of `consumer`, whose producer is `producer_hops` away.
    pub fn record(
        &mut self,
        consumer: NodeId,
        producer_hops: u32,
        answer: Option<(PacketTag, Duration)>,
    ) {
        let counts = &mut self.counts;
        counts.requests += 1;
        let Some((tag, latency)) = answer else {
            counts.given_up += 1;
            return;
        };
        *match tag.source {
            AnswerSource::Producer => &mut counts.from_producers,
            AnswerSource::Cache => &mut counts.from_caches,
            AnswerSource::Aggregated => &mut counts.aggregated,
        } += 1;
        let local =
            tag.source != AnswerSource::Producer && self.world.is_edge_of(consumer, tag.from);
        counts.at_edge += u64::from(local);
        counts.hops += u64::from(tag.hops);
        counts.producer_hops += u64::from(producer_hops);
        let answers = &mut counts.answers[consumer.index()];
        answers.count += 1;
        answers.latency_ms += latency.as_secs_f64() * 1e3;
        answers.hop_share += f64::from(tag.hops) / f64::from(producer_hops.max(1));
    }
}
