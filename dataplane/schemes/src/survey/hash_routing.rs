//! Hash routing (Saino, Psaras and Pavlou, 2013): a hash gives each name one owner in the domain,
//! and every Interest is looked up in that router's cache. The three schemes differ in how Data
//! returns after a miss.
//!
//! In NDN, Data can only retrace the path of an Interest. So to bring Data by the shortest path, an
//! owner off that path answers a miss with a Nack, and the entry asks the producer directly.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_node::NodeInfo;
use poolcache_tables::{Cached, FaceId};
use poolcache_wire::{NackReason, Name};

use super::shared::message::{MessageWriter, read_copy};
use super::shared::redirect::{self, BYPASS, OWNER, Redirector};
use super::shared::reject;
use crate::hop_state::mark;
use crate::{Need, SchemeKind};

const NEEDS: &[Need] = &[Need::Neighbours, Need::Domain];

pub(super) const SYMMETRIC: SchemeKind = SchemeKind::new(
    "hash-symmetric",
    "A hash picks one cache in the domain; Interest and Data both go by way of it",
    |_, _| HashRouting::build(ReturnPath::Symmetric),
)
.needing(NEEDS)
.shardable();

pub(super) const ASYMMETRIC: SchemeKind = SchemeKind::new(
    "hash-asymmetric",
    "Hash routing where Data takes the shortest path, and is cached only if that passes its cache",
    |_, _| HashRouting::build(ReturnPath::Asymmetric),
)
.needing(NEEDS)
.shardable();

pub(super) const MULTICAST: SchemeKind = SchemeKind::new(
    "hash-multicast",
    "Hash routing where Data takes the shortest path, and a copy branches off to its cache",
    |_, _| HashRouting::build(ReturnPath::Multicast),
)
.needing(NEEDS);

#[derive(PartialEq)]
enum ReturnPath {
    Symmetric,
    Asymmetric,
    Multicast,
}

struct HashRouting {
    return_path: ReturnPath,
    redirector: Redirector,
}

impl HashRouting {
    fn build(return_path: ReturnPath) -> Box<dyn Scheme> {
        Box::new(Self { return_path, redirector: Redirector::default() })
    }
}

fn owner<'a>(node: &'a NodeInfo, name: Name<'_>) -> &'a str {
    node.domain().and_then(|domain| domain.owner(name)).map_or(&node.name, |member| member.name())
}

impl Scheme for HashRouting {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let node = context.node();
        redirect::on_interest(node, request, plan, || owner(node, request.key.name));
    }

    /// A mark on Data means that the owner has a copy, or that one is being sent to it.
    fn on_hit(&mut self, _: &mut Context<'_>, request: &Request<'_>, _: Cached<'_>, hit: &mut Hit) {
        if request.note & BYPASS != 0 {
            hit.state = mark();
        }
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let node = context.node();
        if self.return_path != ReturnPath::Symmetric && redirect::is_off_path_owner(&miss.request) {
            reject(context, miss, forward);
        } else {
            self.redirector.on_miss(context, miss, forward, || owner(node, miss.request.key.name));
        }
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
        let owner = owner(context.node(), answer.key.name);
        let is_owner = owner == context.node().name;
        self.redirector.on_data(context, answer, delivery);
        delivery.store = is_owner && answer.noted(OWNER | BYPASS);
        if self.return_path != ReturnPath::Multicast || !answer.noted(BYPASS) {
            return;
        }
        if answer.state.is_empty() && !is_owner && !answer.no_cache {
            let face = context.face_towards(owner);
            if answer.waiting.iter().any(|waiting| Some(waiting.face) == face) {
                return;
            }
            let copy = MessageWriter::copy(context.now(), answer.data.as_bytes(), delivery.stamp);
            context.send_mail(owner, copy.payload());
        }
        delivery.state = mark();
    }

    fn on_mail(&mut self, context: &mut Context<'_>, _: &str, payload: &[u8]) {
        if let Some((data, stamp)) = read_copy(context, payload)
            && owner(context.node(), data.name()) == context.node().name
        {
            context.store(data.as_bytes(), stamp);
        }
    }
}
