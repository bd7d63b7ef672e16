//! Sleep-based caching (Hahm and others, 2017). Time is cut into periods, and a cache neither
//! answers nor stores while it sleeps. Its router still forwards.
//!
//! Uncoordinated, each cache draws lots for every period. Coordinated, the members of the domain are
//! deputies in turn: Interests go by way of a deputy, and a new one asks the last for its packets.
//! The turn follows from the controller's clock, so a lost message stops nothing.

use std::time::Duration;

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, Miss, Plan, Request, Scheme};
use poolcache_node::NodeInfo;
use poolcache_tables::FaceId;
use poolcache_wire::{NackReason, Name};

use super::parts::detour::{self, BYPASS, Detours, KEEPER};
use super::parts::letter::{Letter, Reader, Subject, read_copy};
use super::parts::{chance, members, seconds, share_of};
use crate::{Need, Param, Params, SchemeKind};

const COORDINATED: Param =
    Param::whole("coordinated", "1 for deputies in turn, 0 for sleeping by lot", 1, (0, 1));
const PERIOD: Param = seconds("period", "Seconds for which a cache stays awake or asleep", 10.0);
const DEPUTIES: Param = Param::whole(
    "deputies",
    "Coordinated: how many caches are awake, sharing out the names",
    1,
    (1, 4096),
);
const AWAKE: Param = chance("awake", "Uncoordinated: the probability of being awake in a period");
const P: Param = chance("p", "Uncoordinated: the probability that a waking cache keeps a copy");

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "sleep",
    "Caches sleep, by lot or in turns with deputies that hold the domain's packets",
    build,
)
.with_params(&[COORDINATED, PERIOD, DEPUTIES, AWAKE, P])
.needing(&[Need::Neighbours, Need::Domain, Need::Controller]);

/// The most packets of one handover, which leave in one burst.
const MAX_HANDOVER: usize = 4096;

fn build(params: &Params, _: &NodeInfo) -> Box<dyn Scheme> {
    let period_ns = params.duration(&PERIOD).as_nanos() as u64;
    if params.get(&COORDINATED) == 0.0 {
        Box::new(ByLot { period_ns, awake: params.get(&AWAKE), p: params.get(&P), drawn: None })
    } else {
        let deputies = params.count(&DEPUTIES);
        Box::new(InTurn {
            period_ns,
            deputies,
            skew: 0,
            turn: None,
            handed_over: 0,
            detours: Detours::default(),
        })
    }
}

struct ByLot {
    period_ns: u64,
    awake: f64,
    p: f64,
    /// The latest period that had a packet, and whether the cache is awake in it.
    drawn: Option<(u64, bool)>,
}

impl ByLot {
    fn is_awake(&mut self, context: &mut Context<'_>) -> bool {
        let period = context.now().as_nanos() / self.period_ns;
        self.drawn.take_if(|&mut (drawn, _)| drawn != period);
        self.drawn.get_or_insert_with(|| (period, context.random() < self.awake)).1
    }
}

impl Scheme for ByLot {
    fn on_interest(&mut self, context: &mut Context<'_>, _: &Request<'_>, plan: &mut Plan) {
        plan.lookup = self.is_awake(context);
    }

    fn on_data(&mut self, context: &mut Context<'_>, _: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = self.is_awake(context) && context.random() < self.p;
    }
}

struct InTurn {
    period_ns: u64,
    deputies: usize,
    /// What to add to this router's clock to get the controller's.
    skew: u64,
    /// The period that it has begun.
    turn: Option<u64>,
    handed_over: u64,
    detours: Detours,
}

impl InTurn {
    fn shares(&self, node: &NodeInfo) -> usize {
        self.deputies.min(members(node).len()).max(1)
    }

    /// Who holds a share of the names in a turn.
    fn deputy<'a>(&self, node: &'a NodeInfo, turn: u64, share: usize) -> &'a str {
        let place = turn.wrapping_mul(self.shares(node) as u64).wrapping_add(share as u64);
        let place = place.checked_rem(members(node).len() as u64);
        place.map_or(&node.name, |place| members(node)[place as usize].name())
    }

    fn keeper<'a>(&self, node: &'a NodeInfo, name: Name<'_>) -> &'a str {
        self.deputy(node, self.turn.unwrap_or(0), share_of(name, self.shares(node)))
    }

    fn hand_over(&mut self, context: &mut Context<'_>, to: &str, share: u64) {
        let shares = self.shares(context.node());
        let copies =
            context.contents().filter(|copy| share_of(copy.data().name(), shares) as u64 == share);
        for copy in copies.take(MAX_HANDOVER) {
            self.handed_over += 1;
            context.send_mail(to, Letter::copy(context.now(), copy.packet, copy.stamp).payload());
            context.erase(copy.data().name());
        }
    }
}

impl Scheme for InTurn {
    fn on_timer(&mut self, context: &mut Context<'_>) {
        let (node, clock) = (context.node(), context.now().as_nanos().wrapping_add(self.skew));
        context
            .wake_at(context.now() + Duration::from_nanos(self.period_ns - clock % self.period_ns));
        let turn = clock / self.period_ns;
        let earlier = self.turn.replace(turn);
        if earlier == Some(turn) {
            return;
        }
        if node.controller() == node.name {
            let letter = Letter::new(Subject::Clock).number(clock);
            for member in members(node).iter().filter(|member| member.name() != node.name) {
                context.send_mail(member.name(), letter.payload());
            }
        }
        for share in
            (0..self.shares(node)).filter(|&share| self.deputy(node, turn, share) == node.name)
        {
            let last = self.deputy(node, turn.wrapping_sub(1), share);
            if earlier.is_some() && last != node.name {
                context
                    .send_mail(last, Letter::new(Subject::Handover).number(share as u64).payload());
            }
        }
    }

    fn on_mail(&mut self, context: &mut Context<'_>, from: &str, payload: &[u8]) {
        let node = context.node();
        let number = |subject| Reader::open(payload, subject)?.number();
        if let Some(clock) = number(Subject::Clock).filter(|_| from == node.controller()) {
            self.skew = clock.wrapping_sub(context.now().as_nanos());
            self.on_timer(context);
        } else if node.domain().is_some_and(|domain| domain.member(from).is_some()) {
            if let Some(share) = number(Subject::Handover) {
                self.hand_over(context, from, share);
            } else if let Some((data, stamp)) = read_copy(context, payload)
                && self.keeper(node, data.name()) == node.name
                && context.cached(data.name()).is_none()
            {
                context.store(data.as_bytes(), stamp);
            }
        }
    }

    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let keeper = self.keeper(context.node(), request.key.name);
        detour::arrive(context.node(), request, plan, || keeper);
        plan.lookup = keeper == context.node().name;
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let keeper = self.keeper(context.node(), miss.request.key.name);
        self.detours.steer(context, miss, forward, || keeper);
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
        let is_deputy = self.keeper(context.node(), answer.key.name) == context.node().name;
        self.detours.on_data(context, answer, delivery);
        delivery.store = is_deputy && answer.noted(KEEPER | BYPASS);
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("handed_over", self.handed_over)]
    }
}
