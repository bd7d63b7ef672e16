//! Chunk caching location and searching (Li, Lin, Tang and Sun, 2012). A path has one copy. A hit
//! pulls it one router down, and an eviction pushes it one router up. A router that gave its copy
//! away keeps a trail to it, and follows the trail if the producer is far enough away.
//!
//! A copy's `tag` and a trail's `hops` both hold the router's distance from the producer.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, HopState, Miss, Plan, Request, Scheme,
};
use poolcache_tables::{Cached, FaceId, Stamp};
use poolcache_wire::NackReason;

use super::shared::can_store;
use super::shared::message::{MessageWriter, read_copy};
use super::shared::search::{self, STARTED_SEARCH, TIMEOUT, Trails};
use crate::bounds::TABLE;
use crate::hop_state::mark;
use crate::{Need, Param, SchemeKind};

const HOPS: Param = Param::whole(
    "hops",
    "How far from the producer a router must be to search downstream",
    2,
    (1, 255),
);

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "cls",
    "One copy on a path, pulled down by hits, pushed up by evictions and found by a trail",
    |params, _| {
        Box::new(Cls { trails: Trails::new(params), min_distance: params.get(&HOPS) as u8 })
    },
)
.with_params(&[HOPS, TIMEOUT, TABLE])
.needing(&[Need::Neighbours]);

struct Cls {
    trails: Trails,
    min_distance: u8,
}

/// The hop state of Data that the next router should cache. Data without hop state comes from a
/// producer, and is cached too.
fn offer(distance: u8) -> HopState {
    HopState::from_iter([0, distance])
}

impl Scheme for Cls {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        search::on_interest(context, request, plan);
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        copy: Cached<'_>,
        hit: &mut Hit,
    ) {
        hit.erase = !search::is_search(request) && context.node().is_peer(request.face);
        hit.state = if hit.erase { offer(copy.stamp.tag as u8) } else { mark() };
        if hit.erase {
            self.trails.set(context, request.key.name, request.face, copy.stamp.tag as u8);
        }
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        self.trails.on_miss(context, miss, forward, |trail| trail.hops >= self.min_distance);
    }

    fn on_nack(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        by: FaceId,
        _: NackReason,
    ) -> bool {
        self.trails.on_nack(context, request, by)
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        (delivery.store, delivery.turn_back) = (false, true);
        delivery.state = mark();
        let distance = match *answer.state {
            [] => 1,
            [0, above] => above.saturating_add(1),
            _ => {
                // The Data is not offered for caching. But if this router's search found it in one
                // branch, offer it to the requesting branch, which has no copy yet.
                if let Some(trail) =
                    self.trails.renew(context, answer).filter(|_| answer.noted(STARTED_SEARCH))
                    && let Some(face) =
                        search::requesters(answer).find(|&face| context.node().is_peer(face))
                {
                    delivery.state = offer(trail.hops);
                    self.trails.set(context, answer.key.name, face, trail.hops);
                }
                return;
            }
        };
        if can_store(context, answer) {
            (delivery.store, delivery.stamp.tag) = (true, distance.into());
        } else if !answer.no_cache {
            delivery.state = offer(distance);
        }
    }

    /// Pushes an evicted copy upstream. Each push lowers the tag, so a chain of evictions ends even
    /// if the routes form a loop.
    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {
        if let Some(above) = context.next_hops(copy.data().name()).first()
            && copy.stamp.tag > 1
            && context.node().is_peer(above.face)
        {
            let stamp = Stamp { tag: copy.stamp.tag - 1, ..copy.stamp };
            let message = MessageWriter::copy(context.now(), copy.packet, stamp);
            context.send_message(above.face, message.payload());
        }
    }

    fn on_message(&mut self, context: &mut Context<'_>, from: FaceId, payload: &[u8]) {
        let Some((data, stamp)) = read_copy(context, payload) else { return };
        self.trails.remove(context, data.name(), from);
        if context.cached(data.name()).is_none() {
            context.store(data.as_bytes(), Stamp { tag: stamp.tag.min(u8::MAX.into()), ..stamp });
        }
    }

    fn watches_evictions(&self) -> bool {
        true
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        self.trails.counters()
    }
}
