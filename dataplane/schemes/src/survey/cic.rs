//! Cooperative in-network caching (Li and Simon, 2011). Each router of a domain has a label below
//! `k`, and caches the segments whose number modulo `k` equals its label. It redirects Interests
//! for other segments to a router with the right label, a neighbour if possible.

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, Miss, Plan, Request, Scheme};
use poolcache_node::NodeInfo;
use poolcache_tables::FaceId;
use poolcache_wire::{NackReason, Name};

use super::shared::redirect::{self, OWNER, Redirector};
use super::shared::{hash_to_index, members, segment_of};
use crate::{Need, Param, SchemeKind};

const K: Param =
    Param::whole("k", "Over how many routers the segments of an object are spread", 3, (1, 4096));

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "cic",
    "Cooperating routers share out the segments of an object, modulo k",
    |params, _| Box::new(Cic { k: params.count(&K), redirector: Redirector::default() }),
)
.with_params(&[K])
.needing(&[Need::Neighbours, Need::Domain, Need::Segments])
.shardable();

struct Cic {
    k: usize,
    redirector: Redirector,
}

/// The router that should cache a name, as seen from `node`. A router's label is its index in the
/// domain's list, modulo `k`. If neither `node` nor a neighbour has the label, the owner is in the
/// same group of `k` members as `node`, or else in the group before.
fn owner<'a>(k: usize, node: &'a NodeInfo, name: Name<'_>) -> &'a str {
    let members = members(node);
    let index = |name: &str| members.binary_search_by(|member| member.name().cmp(name)).ok();
    let Some(own) = index(&node.name) else { return &node.name };
    let k = k.min(members.len());
    let label =
        segment_of(name).map_or_else(|| hash_to_index(name, k), |(_, n)| (n % k as u64) as usize);
    let neighbours = node.neighbours.iter().filter_map(|neighbour| index(&neighbour.name));
    let near = [own].into_iter().chain(neighbours).find(|index| index % k == label);
    let in_own_group = own / k * k + label;
    let far = if in_own_group < members.len() { in_own_group } else { in_own_group - k };
    members[near.unwrap_or(far)].name()
}

impl Scheme for Cic {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let node = context.node();
        redirect::on_interest(node, request, plan, || owner(self.k, node, request.key.name));
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let node = context.node();
        self.redirector
            .on_miss(context, miss, forward, || owner(self.k, node, miss.request.key.name));
    }

    fn on_nack(
        &mut self,
        _: &mut Context<'_>,
        request: &Request<'_>,
        _: FaceId,
        _: NackReason,
    ) -> bool {
        redirect::can_bypass(request)
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        self.redirector.on_data(context, answer, delivery);
        delivery.store = answer.noted(OWNER);
    }
}
