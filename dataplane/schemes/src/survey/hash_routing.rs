//! Hash routing (Saino, Psaras and Pavlou, 2013): a hash gives each name one cache in the domain,
//! and every Interest looks there. The three schemes differ in how Data comes back after a miss.
//!
//! Data can only retrace an Interest. So to bring it by the shortest path, a keeper off that path
//! answers a miss with a Nack, and the entry asks again straight.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_node::NodeInfo;
use poolcache_tables::{Cached, FaceId};
use poolcache_wire::{NackReason, Name};

use super::parts::detour::{self, BYPASS, Detours, KEEPER};
use super::parts::letter::{Letter, read_copy};
use crate::hop_state::mark;
use crate::{Need, SchemeKind};

const NEEDS: &[Need] = &[Need::Neighbours, Need::Domain];

pub(super) const SYMMETRIC: SchemeKind = SchemeKind::new(
    "hash-symmetric",
    "A hash picks one cache in the domain; Interest and Data both go by way of it",
    |_, _| HashRouting::build(WayBack::Symmetric),
)
.needing(NEEDS)
.shardable();

pub(super) const ASYMMETRIC: SchemeKind = SchemeKind::new(
    "hash-asymmetric",
    "Hash routing where Data takes the shortest path, and is cached only if that passes its cache",
    |_, _| HashRouting::build(WayBack::Asymmetric),
)
.needing(NEEDS)
.shardable();

pub(super) const MULTICAST: SchemeKind = SchemeKind::new(
    "hash-multicast",
    "Hash routing where Data takes the shortest path, and a copy branches off to its cache",
    |_, _| HashRouting::build(WayBack::Multicast),
)
.needing(NEEDS);

#[derive(PartialEq)]
enum WayBack {
    Symmetric,
    Asymmetric,
    Multicast,
}

struct HashRouting {
    way_back: WayBack,
    detours: Detours,
}

impl HashRouting {
    fn build(way_back: WayBack) -> Box<dyn Scheme> {
        Box::new(Self { way_back, detours: Detours::default() })
    }
}

fn keeper<'a>(node: &'a NodeInfo, name: Name<'_>) -> &'a str {
    node.domain().and_then(|domain| domain.owner(name)).map_or(&node.name, |owner| owner.name())
}

impl Scheme for HashRouting {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let node = context.node();
        detour::arrive(node, request, plan, || keeper(node, request.key.name));
    }

    /// A mark on Data says that its keeper has it, or is being sent it.
    fn on_hit(&mut self, _: &mut Context<'_>, request: &Request<'_>, _: Cached<'_>, hit: &mut Hit) {
        if request.note & BYPASS != 0 {
            hit.state = mark();
        }
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let node = context.node();
        if self.way_back != WayBack::Symmetric && detour::has_strayed(&miss.request) {
            detour::turn_away(context, miss, forward);
        } else {
            self.detours.steer(context, miss, forward, || keeper(node, miss.request.key.name));
        }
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
        let keeper = keeper(context.node(), answer.key.name);
        let is_keeper = keeper == context.node().name;
        self.detours.on_data(context, answer, delivery);
        delivery.store = is_keeper && answer.noted(KEEPER | BYPASS);
        if self.way_back != WayBack::Multicast || !answer.noted(BYPASS) {
            return;
        }
        if answer.state.is_empty() && !is_keeper && !answer.no_cache {
            let face = context.face_towards(keeper);
            if answer.waiting.iter().any(|waiting| Some(waiting.face) == face) {
                return;
            }
            let copy = Letter::copy(context.now(), answer.data.as_bytes(), delivery.stamp);
            context.send_mail(keeper, copy.payload());
        }
        delivery.state = mark();
    }

    fn on_mail(&mut self, context: &mut Context<'_>, _: &str, payload: &[u8]) {
        if let Some((data, stamp)) = read_copy(context, payload)
            && keeper(context.node(), data.name()) == context.node().name
        {
            context.store(data.as_bytes(), stamp);
        }
    }
}
