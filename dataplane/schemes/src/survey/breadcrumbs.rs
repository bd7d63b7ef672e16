//! Breadcrumbs (Rosensweig and Kurose, 2009). Every router caches, and keeps a trail: the face to
//! which it last sent each name. Once its own copy is evicted, it sends Interests down a recent
//! trail.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_tables::{Cached, FaceId};
use poolcache_wire::NackReason;

use super::shared::search::{self, TIMEOUT, Trails};
use crate::bounds::TABLE;
use crate::{Need, SchemeKind};

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "breadcrumbs",
    "Every node keeps a copy and a trail, which leads later Interests downstream",
    |params, _| Box::new(Breadcrumbs(Trails::new(params))),
)
.with_params(&[TIMEOUT, TABLE])
.needing(&[Need::Neighbours]);

struct Breadcrumbs(Trails);

impl Scheme for Breadcrumbs {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        search::on_interest(context, request, plan);
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        _: Cached<'_>,
        _: &mut Hit,
    ) {
        if !search::is_search(request) && context.node().is_peer(request.face) {
            self.0.set(context, request.key.name, request.face, 0);
        }
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        self.0.on_miss(context, miss, forward, |_| true);
    }

    fn on_nack(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        by: FaceId,
        _: NackReason,
    ) -> bool {
        self.0.on_nack(context, request, by)
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.turn_back = true;
        delivery.store = search::requesters(answer).next().is_some();
        self.0.renew(context, answer);
        if let Some(face) = search::requesters(answer).find(|&face| context.node().is_peer(face)) {
            self.0.set(context, answer.key.name, face, 0);
        }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        self.0.counters()
    }
}
