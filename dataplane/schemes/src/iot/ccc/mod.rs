//! Centrally Controlled Caching (Asmat and others, 2020). A consumer's first router keeps the copy.
//! The nodes of an autonomous system tell each other what they hold, and a controller knows what
//! each system holds, so that a sensor is woken only when no valid copy exists anywhere.

mod floods;
mod holders;
mod journey;
mod message;
mod post;
mod tables;
mod update;

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_node::NodeInfo;
use poolcache_tables::{Cached, FaceId, Instant, Policy};
use poolcache_wire::{NackReason, NameBuf};

use self::floods::Floods;
use self::holders::Holders;
use self::journey::Stage;
use self::message::{Holding, Message, data_state, read_data_state};
use self::post::Post;
use self::tables::Held;
use self::update::Round;
use super::agenda::Agenda;
use super::codec::{Id, Remaining};
use super::lifetime::{self, COPIES, LIFETIME, Lifetime};
use crate::unanswered::Unanswered;
use crate::{Need, Param, Params, Placement, SchemeKind};

const BEACON: Param =
    Param::number("beacon", "Seconds between the controller's signs of life", 5.0, (0.05, 1e6));

const UPDATES: Param = Param::whole(
    "updates",
    "The most refreshes under way at a router, and the most floods that it tells apart",
    1 << 14,
    (1, 1 << 24),
);

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "ccc",
    "Systems of routers share their copies, and a controller finds and refreshes them",
    |params, node| Box::new(Ccc::new(params, node)),
)
.needing(&[Need::Neighbours])
.with_params(&[LIFETIME, BEACON, COPIES, UPDATES])
.placed(Placement::Edge);

// An Interest's note.
const ENTRY: u64 = 1;
/// This node sent it to a holder or the controller.
const STEERED: u64 = 2;
/// This node sent it to the producer.
const FETCHED: u64 = 4;

#[derive(Default)]
struct Counts {
    system_hits: u64,
    network_hits: u64,
    refreshes: u64,
    deleted: u64,
    malformed: u64,
}

struct Ccc {
    post: Post,
    lifetime: Lifetime,
    /// Each falls due when no update can come for it any more.
    copies: Agenda<Held>,
    cit: Holders,
    unannounced: Vec<Holding>,
    /// Of this node's last link-state update. It starts by lot, so that a restart repeats none.
    serial: Option<u32>,
    floods: Floods,
    unanswered: Unanswered,
    rounds: Agenda<Round>,
    nct: Holders,
    /// The NCT's timers.
    timers: Agenda<NameBuf>,
    /// What the controller has asked producers for, and whether other Interests wait for it.
    fetches: Agenda<bool>,
    counts: Counts,
}

impl Ccc {
    fn new(params: &Params, node: &NodeInfo) -> Self {
        let (copies, updates) = (params.count(&COPIES), params.count(&UPDATES));
        Self {
            post: Post::new(node, params.duration(&BEACON)),
            lifetime: Lifetime::new(params),
            copies: Agenda::new(copies),
            cit: Holders::new(copies),
            unannounced: Vec::new(),
            serial: None,
            floods: Floods::new(updates),
            unanswered: Unanswered::default(),
            rounds: Agenda::new(updates),
            nct: Holders::new(copies),
            timers: Agenda::new(copies),
            fetches: Agenda::new(copies),
            counts: Counts::default(),
        }
    }

    /// Returns the Data's end, and whether it is an update from a neighbour.
    fn read(
        &mut self,
        context: &mut Context<'_>,
        answer: &Answer<'_>,
        stamped: Option<Instant>,
    ) -> (Instant, bool) {
        let ((told, parcel), now) = (read_data_state(answer.state), context.now());
        let end = match stamped {
            Some(stamped) => self.lifetime.end(context, answer.data, told, stamped),
            None => told.map_or(now, |remaining| remaining.end(now)),
        };
        let parcel = parcel.filter(|_| context.node().is_peer(answer.face));
        (end, parcel.map(|parcel| self.on_parcel(context, parcel, answer.data, end)).is_some())
    }
}

impl Scheme for Ccc {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let stage = Stage::of(context, request);
        plan.lookup = stage == Stage::Entry || stage.target() == Some(self.post.id);
        plan.leg = stage.leg();
        plan.note = match stage {
            Stage::Entry => ENTRY,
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
        hit.state = data_state(lifetime::check(copy, context.now(), hit), None);
        if let Some(held) = self.copies.get_mut(Id::of(copy.data().name().as_bytes()).0) {
            held.is_used = true;
        }
        match Stage::of(context, request) {
            Stage::Neighbour(_) if hit.serve => self.counts.system_hits += 1,
            Stage::Gateway(_) | Stage::Holder(_) if hit.serve => self.counts.network_hits += 1,
            _ => {}
        }
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        forward.note &= !STEERED;
        self.steer(context, miss, forward);
    }

    fn on_nack(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        _: FaceId,
        _: NackReason,
    ) -> bool {
        self.fetches.remove(Id::of(request.key.name.as_bytes()).0);
        request.note & STEERED != 0 && Stage::of(context, request) == Stage::Entry
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let (now, name) = (context.now(), answer.key.name);
        let (end, _) = self.read(context, answer, Some(delivery.stamp.fresh_until));
        let end = if answer.no_cache { now } else { end };
        delivery.stamp.fresh_until = end;
        delivery.state = data_state(Remaining::until(end, now), None);
        delivery.turn_back = context.node().is_peer(answer.face);
        delivery.store = answer.noted(ENTRY) && now < end && context.has_cache();
        if answer.noted(ENTRY) {
            self.unanswered.answer(context, name);
        }
        if delivery.store {
            self.keep(context, name, end);
        }
        if self.post.is_controller && answer.noted(FETCHED) && answer.face != FaceId::SCHEME {
            self.on_fetched(context, answer.data, end);
        }
    }

    fn on_unsolicited(&mut self, context: &mut Context<'_>, answer: &Answer<'_>) -> bool {
        answer.face == FaceId::SCHEME || self.read(context, answer, None).1
    }

    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {
        let content = Id::of(copy.data().name().as_bytes());
        // A copy that has expired keeps its claim to the update.
        if context.now() < copy.stamp.fresh_until && self.copies.remove(content.0).is_some() {
            self.announce(context, Holding::dropped(content));
        }
    }

    fn on_message(&mut self, context: &mut Context<'_>, face: FaceId, payload: &[u8]) {
        match Message::parse(payload) {
            Some(Message::Beacon { controller, serial, system }) => {
                self.post.on_beacon(context, face, controller, serial, system);
            }
            Some(Message::Changes { system, .. }) if system != self.post.system => {
                context.send_message(face, &Message::Foreign.encode());
            }
            Some(Message::Changes { origin, serial, holdings, .. }) => {
                if origin != self.post.id && self.floods.admit(payload, context.now()) {
                    self.post.learn_way(origin, face);
                    self.post.flood_system(context, payload, Some(face));
                    for holding in holdings {
                        self.on_change(context, origin, Some(serial), holding);
                    }
                }
            }
            Some(Message::Foreign) => self.post.mark_foreign(face, context.now()),
            Some(Message::Routed { from, to, hops_left, tier, note }) => {
                self.post.learn_way(from, face);
                match hops_left.checked_sub(1) {
                    _ if to == self.post.id => self.on_note(context, from, tier, note),
                    Some(hops_left) => {
                        self.post.relay(
                            context,
                            to,
                            &Message::Routed { from, to, hops_left, tier, note },
                        );
                    }
                    None => self.post.undeliverable += 1,
                }
            }
            None => self.counts.malformed += 1,
        }
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.post.on_timer(context);
        self.rounds.take_due(context);
        self.fetches.take_due(context);
        for (content, name) in self.timers.take_due(context) {
            let mut round = Round::default();
            round.name = Some(name);
            self.open_round(context, Id(content), round);
        }
        for (content, held) in self.copies.take_due(context) {
            context.erase(held.name.as_name());
            self.announce(context, Holding::dropped(Id(content)));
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
            ("controller_found", self.post.has_heard_beacon().into()),
            ("cit_entries", self.cit.len() as u64),
            ("nct_entries", self.nct.len() as u64),
            ("system_hits", self.counts.system_hits),
            ("network_hits", self.counts.network_hits),
            ("refreshes", self.counts.refreshes),
            ("deleted_unwanted", self.counts.deleted),
            ("undeliverable", self.post.undeliverable),
            ("floods_refused", self.floods.refused),
            ("malformed_messages", self.counts.malformed),
        ]
    }
}
