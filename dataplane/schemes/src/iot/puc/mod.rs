//! Packet Update Caching (Din and others, 2019). A consumer's Interest goes to the head of its
//! cluster, and only that head caches the Data. Other heads on the way to the publisher may answer
//! from their caches.
//!
//! When a copy expires, its head purges it and fetches it again. Until then, the head periodically
//! asks the publisher for a newer one.

mod cluster;

use std::time::Duration;

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_node::NodeInfo;
use poolcache_tables::{Cached, FaceId, Policy};
use poolcache_wire::{NackReason, NameBuf};

use self::cluster::Cluster;
use super::lifetime::{self, COPIES, LIFETIME, Lifetime, MIN_REFRESHED_LIFETIME};
use super::timer_map::TimerMap;
use crate::{Need, Param, Params, SchemeKind, peers};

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

/// The modelled energy to receive a byte and send it on: 50 and 100 nJ per bit.
const JOULES_PER_BYTE: f64 = 8.0 * 150e-9;

// The values of an Interest's hop state.
/// From a member to its head.
const TO_HEAD: u8 = 1;
/// From the requester's head towards the publisher.
const ONWARD: u8 = 2;
/// Towards the publisher, skipping all caches.
const TO_PUBLISHER: u8 = 3;

// The values of an Interest's note.
/// The Interest comes from a consumer, and this node is not a head.
const MEMBER: u64 = 1;
/// The Interest comes from this head's own cluster.
const OWN_CLUSTER: u64 = 2;
/// The Interest is a check for a newer copy.
const CHECKING: u64 = 4;

struct Puc {
    cluster: Cluster,
    lifetime: Lifetime,
    check: Duration,
    battery: f64,
    bytes_handled: u64,
    /// The cached names, each due at its next check or at its expiry.
    copies: TimerMap<NameBuf>,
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
            copies: TimerMap::new(params.count(&COPIES)),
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

    /// Asks the publisher for a newer version of a valid copy, or purges an expired copy and
    /// fetches it again. A node that is no longer a head only purges.
    fn on_copy_due(&mut self, context: &mut Context<'_>, key: u64, name: NameBuf) {
        let Some(Cached { stamp, .. }) = context.cached(name.as_name()) else { return };
        let now = context.now();
        if self.is_head() && now < stamp.fresh_until {
            lifetime::refresh(context, name.as_name(), &[TO_PUBLISHER]);
            self.copies.set(context, key, stamp.fresh_until.min(now + self.check), name);
            self.checks += 1;
            return;
        }
        context.erase(name.as_name());
        if self.is_head() && stamp.fresh_until - stamp.stored_at >= MIN_REFRESHED_LIFETIME {
            lifetime::refresh(context, name.as_name(), &[ONWARD]);
            self.refreshes += 1;
        }
    }
}

impl Scheme for Puc {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        self.bytes_handled += request.interest.as_bytes().len() as u64;
        let is_own = request.face == FaceId::SCHEME;
        let is_trusted = peers::is_trusted(context, request.face);
        plan.note = match request.state.first().filter(|_| is_trusted) {
            Some(&TO_PUBLISHER) => CHECKING,
            Some(&ONWARD) if is_own => OWN_CLUSTER,
            Some(&ONWARD) => 0,
            Some(&TO_HEAD) => OWN_CLUSTER,
            _ if self.is_head() => OWN_CLUSTER,
            _ => MEMBER,
        };
        plan.lookup = self.is_head() && !is_own && plan.note != CHECKING;
        // A request can cross a node three times (from a member, at its head, and onward), and
        // needs a separate PIT entry each time.
        plan.leg = plan.note;
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        _: &Request<'_>,
        copy: Cached<'_>,
        hit: &mut Hit,
    ) {
        hit.state = lifetime::serve_if_fresh(copy, context.now(), hit).to_state();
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
        if head.is_none() && note & (MEMBER | OWN_CLUSTER) != 0 {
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
        delivery.turn_back = answer.noted(OWN_CLUSTER);
        // If this head has a copy, the Interest bypassed it, so the Data is at least as new.
        let is_cached = context.cached(key.name).is_some();
        delivery.store = self.is_head() && now < end && (is_cached || answer.noted(OWN_CLUSTER));
        if delivery.store {
            self.copies.set(context, key.hash.0, end.min(now + self.check), key.name.to_buf());
        } else if is_cached {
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
            self.on_copy_due(context, key, name);
        }
    }

    fn watches_evictions(&self) -> bool {
        true
    }

    /// The paper's cache is a circular buffer, which is FIFO replacement.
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
