//! Breadcrumbs (Rosensweig and Kurose, 2009). Every router caches, and remembers where it last sent
//! each name. After its own copy is gone, a recent trail sends the next Interest downstream.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_tables::{Cached, FaceId};
use poolcache_wire::NackReason;

use super::parts::search::{self, Leads, TIMEOUT};
use crate::bounds::TABLE;
use crate::{Need, SchemeKind};

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "breadcrumbs",
    "Every node keeps a copy and a trail, which leads later Interests downstream",
    |params, _| Box::new(Breadcrumbs(Leads::new(params))),
)
.with_params(&[TIMEOUT, TABLE])
.needing(&[Need::Neighbours]);

struct Breadcrumbs(Leads);

impl Scheme for Breadcrumbs {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        search::arrive(context, request, plan);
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
        self.0.steer(context, miss, forward, |_| true);
    }

    fn on_nack(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        by: FaceId,
        _: NackReason,
    ) -> bool {
        self.0.refused(context, request, by)
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.turn_back = true;
        delivery.store = search::requesters(answer).next().is_some();
        self.0.confirm(context, answer);
        if let Some(face) = search::requesters(answer).find(|&face| context.node().is_peer(face)) {
            self.0.set(context, answer.key.name, face, 0);
        }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        self.0.counters()
    }
}
