//! The shared caching system of a fixed and mobile converged network. Every miss is redirected
//! through one gateway, which is also the controller. Access routers, fixed or mobile, register
//! with the gateway, and it pushes to all of them what any one of them requested.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_node::{Role, node_prefix};
use poolcache_tables::{BoundedMap, Cached, FaceId, Instant, Stamp};
use poolcache_wire::{NackReason, Name};

use super::shared::message::{MessageReader, MessageType, MessageWriter, read_copy};
use super::shared::redirect::{self, ENTRY, OWNER, Redirector};
use super::shared::{count_request, name_key};
use crate::bounds::TABLE;
use crate::{Need, Param, SchemeKind};

const THRESHOLD: Param = Param::whole(
    "threshold",
    "The requests at the gateway after which it supplies a name to all",
    1,
    (1, 1 << 24),
);
const CACHES: Param =
    Param::whole("caches", "The most access routers that the gateway supplies", 64, (1, 4096));

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "fmc",
    "Misses go through a shared gateway, which fills the caches of all access routers",
    |params, _| {
        Box::new(Fmc {
            requests: BoundedMap::new(params.count(&TABLE)),
            access_routers: BoundedMap::new(params.count(&CACHES)),
            threshold: params.get(&THRESHOLD) as u32,
            next_join_at: Instant::ZERO,
            supplied: 0,
            redirector: Redirector::default(),
        })
    },
)
.with_params(&[THRESHOLD, CACHES, TABLE])
.needing(&[Need::Neighbours, Need::Domain, Need::Controller]);

/// An access router with traffic registers again this often, in case a message was lost or the
/// gateway restarted.
const REJOIN_MS: u64 = 10_000;

struct Fmc {
    requests: BoundedMap<u32>,
    access_routers: BoundedMap<String>,
    threshold: u32,
    next_join_at: Instant,
    supplied: u64,
    redirector: Redirector,
}

impl Fmc {
    fn join(&mut self, context: &mut Context<'_>) {
        let node = context.node();
        if self.next_join_at <= context.now()
            && node.controller() != node.name
            && context.has_cache()
        {
            self.next_join_at = context.now().plus_ms(REJOIN_MS);
            context.send_mail(node.controller(), MessageWriter::new(MessageType::Join).payload());
        }
    }

    /// Sends a packet to every access router if its name has enough requests, and returns whether
    /// it did.
    fn supply(&mut self, context: &mut Context<'_>, name: Name<'_>, copy: Cached<'_>) -> bool {
        let key = name_key(context, name);
        let is_due = self.requests.get(key).is_some_and(|&requests| requests >= self.threshold);
        if is_due {
            self.requests.remove(key);
            let message = MessageWriter::copy(context.now(), copy.packet, copy.stamp);
            self.access_routers
                .iter()
                .for_each(|(_, router)| context.send_mail(router, message.payload()));
            self.supplied += self.access_routers.len() as u64;
        }
        is_due
    }
}

impl Scheme for Fmc {
    fn on_timer(&mut self, context: &mut Context<'_>) {
        if context.node().faces(Role::Consumer).next().is_some() {
            self.join(context);
        }
    }

    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let node = context.node();
        redirect::on_interest(node, request, plan, || node.controller());
        if plan.note & OWNER != 0 {
            count_request(&mut self.requests, context, request.key.name);
        } else if plan.note & ENTRY != 0 {
            self.join(context);
        }
    }

    /// The gateway supplies a cached packet only once, and records that in the copy's tag.
    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        copy: Cached<'_>,
        _: &mut Hit,
    ) {
        if request.note & OWNER != 0
            && copy.stamp.tag == 0
            && self.supply(context, request.key.name, copy)
        {
            context.store(copy.packet, Stamp { tag: 1, ..copy.stamp });
        }
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let node = context.node();
        self.redirector.on_miss(context, miss, forward, || node.controller());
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
        delivery.store = answer.noted(ENTRY | OWNER);
        if answer.noted(OWNER) && !answer.no_cache {
            let copy = Cached { packet: answer.data.as_bytes(), stamp: delivery.stamp };
            delivery.stamp.tag = self.supply(context, answer.key.name, copy).into();
        }
    }

    fn on_mail(&mut self, context: &mut Context<'_>, from: &str, payload: &[u8]) {
        if MessageReader::open(payload, MessageType::Join).is_some() {
            self.access_routers
                .insert(context.key(node_prefix(from).as_name()).hash.0, from.to_owned());
        } else if let Some((data, stamp)) = read_copy(context, payload)
            && from == context.node().controller()
            && context.cached(data.name()).is_none_or(|own| own.packet != data.as_bytes())
        {
            context.store(data.as_bytes(), stamp);
        }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("supplied", self.supplied)]
    }
}
