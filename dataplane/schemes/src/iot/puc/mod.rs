//! Packet Update Caching (Din and others, 2019). A consumer's Interest goes to its cluster's head,
//! which alone keeps a copy; heads on the way to the publisher may answer. A head purges a copy and
//! fetches it anew when it expires, and asks the publisher for a newer one in between.

mod cluster;

use std::time::Duration;

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_node::NodeInfo;
use poolcache_tables::{Cached, FaceId, Policy};
use poolcache_wire::{NackReason, NameBuf};

use self::cluster::Cluster;
use super::agenda::Agenda;
use super::lifetime::{self, COPIES, LIFETIME, Lifetime, SHORTEST_REFRESHED};
use crate::{Need, Param, Params, SchemeKind};

const ROUND: Param =
    Param::number("round", "Seconds between elections of cluster heads", 5.0, (0.05, 1e6));

const CHECK: Param =
    Param::number("check", "Seconds between a head's checks for a newer copy", 30.0, (0.1, 4e6));

const BATTERY: Param = Param::number("battery", "Joules in a full battery", 2.0, (1e-6, 1e12));

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "puc",
    "Elected cluster heads cache for their members, and purge and refresh their copies",
    |params, node| Box::new(Puc::new(params, node)),
)
.needing(&[Need::Neighbours])
.with_params(&[LIFETIME, ROUND, CHECK, BATTERY, COPIES]);

/// What a node reckons that it costs to take a byte and send it on: 50 and 100 nJ for each bit.
const JOULES_PER_BYTE: f64 = 8.0 * 150e-9;

// An Interest's state.
/// From a member to its head.
const TO_HEAD: u8 = 1;
/// From the requester's head towards the publisher.
const ONWARD: u8 = 2;
/// The same, past all caches.
const TO_PUBLISHER: u8 = 3;

// Its note.
/// It is a consumer's, at a member.
const MEMBER: u64 = 1;
/// It comes from this head's own cluster.
const OWN: u64 = 2;
/// It is a check for a newer copy.
const CHECKING: u64 = 4;

struct Puc {
    cluster: Cluster,
    lifetime: Lifetime,
    check: Duration,
    battery: f64,
    bytes_handled: u64,
    /// The copies, by when to look at each again.
    copies: Agenda<NameBuf>,
    refreshes: u64,
    checks: u64,
    malformed: u64,
}

impl Puc {
    fn new(params: &Params, node: &NodeInfo) -> Self {
        Self {
            cluster: Cluster::new(node, params.duration(&ROUND)),
            lifetime: Lifetime::new(params),
            check: params.duration(&CHECK),
            battery: params.get(&BATTERY),
            bytes_handled: 0,
            copies: Agenda::new(params.count(&COPIES)),
            refreshes: 0,
            checks: 0,
            malformed: 0,
        }
    }

    fn is_head(&self) -> bool {
        self.cluster.head().is_none()
    }

    fn charge(&self) -> f64 {
        (1.0 - self.bytes_handled as f64 * JOULES_PER_BYTE / self.battery).max(0.0)
    }

    fn review(&mut self, context: &mut Context<'_>, key: u64, name: NameBuf) {
        let Some(Cached { stamp, .. }) = context.cached(name.as_name()) else { return };
        let now = context.now();
        if self.is_head() && now < stamp.fresh_until {
            lifetime::refresh(context, name.as_name(), &[TO_PUBLISHER]);
            self.copies.set(context, key, stamp.fresh_until.min(now + self.check), name);
            self.checks += 1;
            return;
        }
        context.erase(name.as_name());
        if self.is_head() && stamp.fresh_until - stamp.stored_at >= SHORTEST_REFRESHED {
            lifetime::refresh(context, name.as_name(), &[ONWARD]);
            self.refreshes += 1;
        }
    }
}

impl Scheme for Puc {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        self.bytes_handled += request.interest.as_bytes().len() as u64;
        let is_own = request.face == FaceId::SCHEME;
        let is_trusted = is_own || context.node().is_peer(request.face);
        plan.note = match request.state.first().filter(|_| is_trusted) {
            Some(&TO_PUBLISHER) => CHECKING,
            Some(&ONWARD) if is_own => OWN,
            Some(&ONWARD) => 0,
            Some(&TO_HEAD) => OWN,
            _ if self.is_head() => OWN,
            _ => MEMBER,
        };
        plan.lookup = self.is_head() && !is_own && plan.note != CHECKING;
        // A request can cross a node three times: as a member's, as a head's, and on its way on.
        plan.leg = plan.note;
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        _: &Request<'_>,
        copy: Cached<'_>,
        hit: &mut Hit,
    ) {
        hit.state = lifetime::check(copy, context.now(), hit).to_state();
        self.bytes_handled += copy.packet.len() as u64;
    }

    fn on_miss(&mut self, _: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let note = miss.request.note;
        let head = self.cluster.head().filter(|_| note == MEMBER && miss.refusals == 0);
        forward.via.extend(head);
        forward.state.push(match (head, note) {
            (Some(_), _) => TO_HEAD,
            (None, CHECKING) => TO_PUBLISHER,
            (None, _) => ONWARD,
        });
        if head.is_none() && note & (MEMBER | OWN) != 0 {
            forward.nonce_salt = self.cluster.id().salt();
            forward.turn_back = miss.request.state.first() == Some(&TO_HEAD);
        }
    }

    /// A member whose head cannot fetch a name tries by itself.
    fn on_nack(
        &mut self,
        _: &mut Context<'_>,
        request: &Request<'_>,
        by: FaceId,
        _: NackReason,
    ) -> bool {
        request.note == MEMBER && self.cluster.head() == Some(by)
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        self.bytes_handled += answer.data.as_bytes().len() as u64;
        let (now, key) = (context.now(), answer.key);
        let end = self.lifetime.stamp(context, answer, delivery);
        delivery.turn_back = answer.noted(OWN);
        // Data that passes a head with a copy got past that copy, so it is at least as new.
        let is_held = context.cached(key.name).is_some();
        delivery.store = self.is_head() && now < end && (is_held || answer.noted(OWN));
        if delivery.store {
            self.copies.set(context, key.hash.0, end.min(now + self.check), key.name.to_buf());
        } else if is_held {
            context.erase(key.name);
        }
    }

    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {
        self.copies.remove(context.key(copy.data().name()).hash.0);
    }

    fn on_message(&mut self, context: &mut Context<'_>, from: FaceId, payload: &[u8]) {
        self.malformed += u64::from(!self.cluster.on_message(context, from, payload));
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.cluster.on_timer(context, self.charge());
        for (key, name) in self.copies.take_due(context) {
            self.review(context, key, name);
        }
    }

    fn watches_evictions(&self) -> bool {
        true
    }

    /// A circular buffer overwrites what was written first.
    fn policy(&self) -> Option<Policy> {
        "fifo".parse().ok()
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("is_head", self.is_head().into()),
            ("terms_as_head", self.cluster.terms),
            ("battery_percent", (self.charge() * 100.0) as u64),
            ("refreshes", self.refreshes),
            ("checks", self.checks),
            ("malformed_messages", self.malformed),
        ]
    }
}
