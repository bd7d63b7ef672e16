//! The trait through which the engine calls a caching scheme.

use std::any::Any;

use poolcache_tables::{Cached, FaceId, Policy};
use poolcache_wire::{NackReason, Packet};

use super::{Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request};

/// A caching scheme. With every method left as it is, a node leaves a copy of all Data.
#[allow(unused_variables)]
pub trait Scheme: Any + Send {
    /// An Interest has arrived and is no loop. This comes before the PIT and the cache.
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {}

    /// The cache has a packet that would answer the Interest.
    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        copy: Cached<'_>,
        hit: &mut Hit,
    ) {
    }

    /// The Interest is in the PIT, and the strategy is about to see it.
    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {}

    /// The last upstream that could have answered has refused. Returning true brings the Interest
    /// to [`on_miss`](Self::on_miss) again, four times at most; otherwise the Nack goes downstream.
    fn on_nack(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        by: FaceId,
        reason: NackReason,
    ) -> bool {
        false
    }

    /// Data has come for waiting Interests.
    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
    }

    /// Data has come that its face was not asked for. Returning false counts it as dropped. Anyone
    /// can send such Data, so check the face with [`is_peer`](poolcache_node::NodeInfo::is_peer).
    fn on_unsolicited(&mut self, context: &mut Context<'_>, answer: &Answer<'_>) -> bool {
        false
    }

    /// A packet has left the cache to make room. Only if [`watches_evictions`](Self::watches_evictions).
    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {}

    /// A [peer](poolcache_node::NodeInfo::is_peer) has sent `payload` with [`Context::send_message`].
    fn on_message(&mut self, context: &mut Context<'_>, from: FaceId, payload: &[u8]) {}

    /// The node named `from` has sent `payload` with [`Context::send_mail`]. Only peers have
    /// carried it, but nothing else proves the sender's name.
    fn on_mail(&mut self, context: &mut Context<'_>, from: &str, payload: &[u8]) {}

    /// Data or a Nack has come for an Interest of [`Context::inject`].
    fn on_reply(&mut self, context: &mut Context<'_>, reply: &Packet<'_>, state: &[u8]) {}

    /// The time given to [`Context::wake_at`] has come. It is also called once at the start.
    fn on_timer(&mut self, context: &mut Context<'_>) {}

    /// Whether to call [`on_evict`](Self::on_evict), which costs a copy of each evicted packet.
    fn watches_evictions(&self) -> bool {
        false
    }

    /// The replacement policy that is part of the scheme, and overrules the configured one.
    fn policy(&self) -> Option<Policy> {
        None
    }

    /// Figures of its own, for metrics and reports.
    fn counters(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }

    /// Whether it changes no decision, so that the engine need not call it at all.
    fn is_inert(&self) -> bool {
        false
    }

    /// How the engine's pool tier is to work, if the scheme switches it on. A scheme that wraps
    /// another passes this on.
    #[doc(hidden)]
    fn pool_tier(&self) -> Option<PoolOptions> {
        None
    }
}

/// The parameters of the engine's pool tier.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct PoolOptions {
    /// The number of hot copies of the whole node, if it is fixed.
    pub hot_copies: Option<usize>,
}
