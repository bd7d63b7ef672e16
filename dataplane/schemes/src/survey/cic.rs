//! Cooperative in-network caching (Li and Simon, 2011). Each router of a domain has a label below
//! `k`, and keeps the segments whose number leaves that remainder. For the others it asks a router
//! with the right label: a neighbour if there is one.

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, Miss, Plan, Request, Scheme};
use poolcache_node::NodeInfo;
use poolcache_tables::FaceId;
use poolcache_wire::{NackReason, Name};

use super::parts::detour::{self, Detours, KEEPER};
use super::parts::{members, segment_of, share_of};
use crate::{Need, Param, SchemeKind};

const K: Param =
    Param::whole("k", "Over how many routers the segments of an object are spread", 3, (1, 4096));

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "cic",
    "Cooperating routers share out the segments of an object, modulo k",
    |params, _| Box::new(Cic { k: params.count(&K), detours: Detours::default() }),
)
.with_params(&[K])
.needing(&[Need::Neighbours, Need::Domain, Need::Segments])
.shardable();

struct Cic {
    k: usize,
    detours: Detours,
}

/// A label is a place in the domain's list, modulo `k`.
fn keeper<'a>(k: usize, node: &'a NodeInfo, name: Name<'_>) -> &'a str {
    let members = members(node);
    let place = |name: &str| members.binary_search_by(|member| member.name().cmp(name)).ok();
    let Some(own) = place(&node.name) else { return &node.name };
    let k = k.min(members.len());
    let label =
        segment_of(name).map_or_else(|| share_of(name, k), |(_, n)| (n % k as u64) as usize);
    let neighbours = node.neighbours.iter().filter_map(|neighbour| place(&neighbour.name));
    let near = [own].into_iter().chain(neighbours).find(|place| place % k == label);
    let in_own_run = own / k * k + label;
    let far = if in_own_run < members.len() { in_own_run } else { in_own_run - k };
    members[near.unwrap_or(far)].name()
}

impl Scheme for Cic {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let node = context.node();
        detour::arrive(node, request, plan, || keeper(self.k, node, request.key.name));
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let node = context.node();
        self.detours.steer(context, miss, forward, || keeper(self.k, node, miss.request.key.name));
    }

    fn on_nack(
        &mut self,
        _: &mut Context<'_>,
        request: &Request<'_>,
        _: FaceId,
        _: NackReason,
    ) -> bool {
        detour::can_bypass(request)
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        self.detours.on_data(context, answer, delivery);
        delivery.store = answer.noted(KEEPER);
    }
}
