//! Centrally Controlled Caching (Asmat and others, 2020). A consumer's first router keeps the copy.
//! The nodes of an autonomous system tell each other what they hold, and a controller knows what
//! each system holds, so a sensor is woken only when no valid copy exists anywhere.
//!
//! This file connects the engine's hooks to the scheme's three parts: [`forwarding`] sends
//! Interests to a copy, [`link_state`] keeps the tables of holders current, and [`update`]
//! refreshes expired content. All three work on the [`state`] of one node.

mod control_plane;
mod flood_filter;
mod forwarding;
mod holders;
mod link_state;
mod message;
mod stage;
mod state;
mod update;

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_tables::{Cached, FaceId, Instant, Policy};
use poolcache_wire::NackReason;

use self::forwarding::{ENTRY, FETCHED, REDIRECTED};
use self::message::{CopyStatus, Message, decode_data_state, encode_data_state};
use self::stage::InterestStage;
use self::state::{BEACON, Ccc, PendingUpdate, UPDATES};
use super::codec::{Id, Remaining};
use super::lifetime::{self, COPIES, LIFETIME};
use crate::{Need, Placement, SchemeKind};

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "ccc",
    "Systems of routers share their copies, and a controller finds and refreshes them",
    |params, node| Box::new(Ccc::new(params, node)),
)
.needing(&[Need::Neighbours])
.with_params(&[LIFETIME, BEACON, COPIES, UPDATES])
.placed(Placement::Edge);

impl Ccc {
    /// Reads the hop state of Data, and handles the Data as an update if a peer sent it as one.
    /// Returns its expiry time, and whether it was an update.
    fn receive_data(
        &mut self,
        context: &mut Context<'_>,
        answer: &Answer<'_>,
        stamped: Option<Instant>,
    ) -> (Instant, bool) {
        let ((received, header), now) = (decode_data_state(answer.state), context.now());
        let end = match stamped {
            Some(stamped) => self.lifetime.end(context, answer.data, received, stamped),
            None => received.map_or(now, |remaining| remaining.end(now)),
        };
        let header = header.filter(|_| context.node().is_peer(answer.face));
        (end, header.map(|header| self.on_update(context, header, answer.data, end)).is_some())
    }
}

impl Scheme for Ccc {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let stage = InterestStage::of(context, request);
        plan.lookup = stage == InterestStage::Entry || stage.target() == Some(self.control.id);
        plan.leg = stage.leg();
        plan.note = match stage {
            InterestStage::Entry => ENTRY,
            _ if request.face == FaceId::SCHEME => FETCHED,
            _ => 0,
        };
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        copy: Cached<'_>,
        hit: &mut Hit,
    ) {
        hit.state = encode_data_state(lifetime::serve_if_fresh(copy, context.now(), hit), None);
        if let Some(local) = self.copies.get_mut(Id::of_name(copy.data().name()).0) {
            local.is_used = true;
        }
        match InterestStage::of(context, request) {
            InterestStage::Neighbour(_) if hit.serve => self.counts.system_hits += 1,
            InterestStage::Gateway(_) | InterestStage::Holder(_) if hit.serve => {
                self.counts.network_hits += 1
            }
            _ => {}
        }
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        forward.note &= !REDIRECTED;
        self.forward_interest(context, miss, forward);
    }

    fn on_nack(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        _: FaceId,
        _: NackReason,
    ) -> bool {
        self.fetches.remove(Id::of_name(request.key.name).0);
        request.note & REDIRECTED != 0
            && InterestStage::of(context, request) == InterestStage::Entry
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let (now, name) = (context.now(), answer.key.name);
        let (end, _) = self.receive_data(context, answer, Some(delivery.stamp.fresh_until));
        let end = if answer.no_cache { now } else { end };
        delivery.stamp.fresh_until = end;
        delivery.state = encode_data_state(Remaining::until(end, now), None);
        delivery.turn_back = context.node().is_peer(answer.face);
        delivery.store = answer.noted(ENTRY) && now < end && context.has_cache();
        if answer.noted(ENTRY) {
            self.retransmissions.on_data(context, name);
        }
        if delivery.store {
            self.record_copy(context, name, end);
        }
        if self.control.is_controller && answer.noted(FETCHED) && answer.face != FaceId::SCHEME {
            self.on_fetched(context, answer.data, end);
        }
    }

    fn on_unsolicited(&mut self, context: &mut Context<'_>, answer: &Answer<'_>) -> bool {
        answer.face == FaceId::SCHEME || self.receive_data(context, answer, None).1
    }

    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {
        let content = Id::of_name(copy.data().name());
        // An expired copy stays in the tables, so that this node is still offered the update.
        if context.now() < copy.stamp.fresh_until && self.copies.remove(content.0).is_some() {
            self.announce(context, CopyStatus::dropped(content));
        }
    }

    fn on_message(&mut self, context: &mut Context<'_>, face: FaceId, payload: &[u8]) {
        match Message::parse(payload) {
            Some(Message::Beacon { controller, serial, system }) => {
                self.control.on_beacon(context, face, controller, serial, system);
            }
            Some(Message::LinkState { system, .. }) if system != self.control.system => {
                context.send_message(face, &Message::OtherSystem.encode());
            }
            Some(Message::LinkState { origin, serial, changes, .. }) => {
                if origin != self.control.id && self.floods.admit(payload, context.now()) {
                    self.control.learn_route(origin, face);
                    self.control.flood_system(context, payload, Some(face));
                    for status in changes {
                        self.on_change(context, origin, Some(serial), status);
                    }
                }
            }
            Some(Message::OtherSystem) => self.control.mark_foreign(face, context.now()),
            Some(Message::Routed { from, to, hops_left, tier, body }) => {
                self.control.learn_route(from, face);
                match hops_left.checked_sub(1) {
                    _ if to == self.control.id => self.on_routed(context, from, tier, body),
                    Some(hops_left) => {
                        let message = Message::Routed { from, to, hops_left, tier, body };
                        self.control.relay(context, to, &message);
                    }
                    None => self.control.undeliverable += 1,
                }
            }
            None => self.counts.malformed += 1,
        }
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.control.on_timer(context);
        self.updates.take_due(context);
        self.fetches.take_due(context);
        for (content, name) in self.timers.take_due(context) {
            let update = PendingUpdate { name: Some(name), ..PendingUpdate::default() };
            self.offer_update(context, Id(content), update);
        }
        for (content, local) in self.copies.take_due(context) {
            context.erase(local.name.as_name());
            self.announce(context, CopyStatus::dropped(Id(content)));
        }
        self.flood_changes(context);
    }

    fn watches_evictions(&self) -> bool {
        true
    }

    fn policy(&self) -> Option<Policy> {
        "lfu".parse().ok()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("controller_found", self.control.has_heard_beacon().into()),
            ("cit_entries", self.cit.len() as u64),
            ("nct_entries", self.nct.len() as u64),
            ("system_hits", self.counts.system_hits),
            ("network_hits", self.counts.network_hits),
            ("refreshes", self.counts.refreshes),
            ("deleted_unwanted", self.counts.deleted),
            ("undeliverable", self.control.undeliverable),
            ("floods_refused", self.floods.refused),
            ("malformed_messages", self.counts.malformed),
        ]
    }
}
