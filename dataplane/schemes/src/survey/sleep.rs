//! Sleep-based caching (Hahm and others, 2017). Time is divided into periods. A sleeping cache
//! neither answers nor stores, but its router still forwards.
//!
//! In the uncoordinated form, each cache decides at random for every period whether it is awake. In
//! the coordinated form, the members of the domain take turns as deputy: Interests are redirected
//! through a deputy, and a new deputy asks the previous one for its packets. Each router computes
//! the turn from the controller's clock, so a lost message does not stop the rotation.

use std::time::Duration;

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, Miss, Plan, Request, Scheme};
use poolcache_node::NodeInfo;
use poolcache_tables::FaceId;
use poolcache_wire::{NackReason, Name};

use super::shared::message::{MessageReader, MessageType, MessageWriter, read_copy};
use super::shared::redirect::{self, BYPASS, OWNER, Redirector};
use super::shared::{hash_to_index, members, probability, seconds};
use crate::{Need, Param, Params, SchemeKind};

const COORDINATED: Param =
    Param::whole("coordinated", "1 for deputies in turn, 0 for sleeping at random", 1, (0, 1));
const PERIOD: Param = seconds("period", "Seconds for which a cache stays awake or asleep", 10.0);
const DEPUTIES: Param = Param::whole(
    "deputies",
    "Coordinated: how many caches are awake, sharing out the names",
    1,
    (1, 4096),
);
const AWAKE: Param =
    probability("awake", "Uncoordinated: the probability of being awake in a period");
const P: Param =
    probability("p", "Uncoordinated: the probability that a waking cache keeps a copy");

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "sleep",
    "Caches sleep, at random or in turns with deputies that hold the domain's packets",
    build,
)
.with_params(&[COORDINATED, PERIOD, DEPUTIES, AWAKE, P])
.needing(&[Need::Neighbours, Need::Domain, Need::Controller]);

/// The most packets in one handover. They are all sent in one burst.
const MAX_HANDOVER: usize = 4096;

fn build(params: &Params, _: &NodeInfo) -> Box<dyn Scheme> {
    let period_ns = params.duration(&PERIOD).as_nanos() as u64;
    if params.get(&COORDINATED) == 0.0 {
        Box::new(Uncoordinated {
            period_ns,
            awake: params.get(&AWAKE),
            p: params.get(&P),
            drawn: None,
        })
    } else {
        let deputies = params.count(&DEPUTIES);
        Box::new(Coordinated {
            period_ns,
            deputies,
            clock_offset: 0,
            turn: None,
            handed_over: 0,
            redirector: Redirector::default(),
        })
    }
}

struct Uncoordinated {
    period_ns: u64,
    awake: f64,
    p: f64,
    /// The latest period that had a packet, and whether the cache is awake in it.
    drawn: Option<(u64, bool)>,
}

impl Uncoordinated {
    fn is_awake(&mut self, context: &mut Context<'_>) -> bool {
        let period = context.now().as_nanos() / self.period_ns;
        self.drawn.take_if(|&mut (drawn, _)| drawn != period);
        self.drawn.get_or_insert_with(|| (period, context.random() < self.awake)).1
    }
}

impl Scheme for Uncoordinated {
    fn on_interest(&mut self, context: &mut Context<'_>, _: &Request<'_>, plan: &mut Plan) {
        plan.lookup = self.is_awake(context);
    }

    fn on_data(&mut self, context: &mut Context<'_>, _: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = self.is_awake(context) && context.random() < self.p;
    }
}

struct Coordinated {
    period_ns: u64,
    deputies: usize,
    /// What to add to this router's clock to get the controller's.
    clock_offset: u64,
    /// The number of the current period. `None` before the first timer.
    turn: Option<u64>,
    handed_over: u64,
    redirector: Redirector,
}

impl Coordinated {
    fn shares(&self, node: &NodeInfo) -> usize {
        self.deputies.min(members(node).len()).max(1)
    }

    /// The deputy for one share of the names in a given turn.
    fn deputy<'a>(&self, node: &'a NodeInfo, turn: u64, share: usize) -> &'a str {
        let index = turn.wrapping_mul(self.shares(node) as u64).wrapping_add(share as u64);
        let index = index.checked_rem(members(node).len() as u64);
        index.map_or(&node.name, |index| members(node)[index as usize].name())
    }

    fn owner<'a>(&self, node: &'a NodeInfo, name: Name<'_>) -> &'a str {
        self.deputy(node, self.turn.unwrap_or(0), hash_to_index(name, self.shares(node)))
    }

    fn hand_over(&mut self, context: &mut Context<'_>, to: &str, share: u64) {
        let shares = self.shares(context.node());
        let copies = context
            .contents()
            .filter(|copy| hash_to_index(copy.data().name(), shares) as u64 == share);
        for copy in copies.take(MAX_HANDOVER) {
            self.handed_over += 1;
            let message = MessageWriter::copy(context.now(), copy.packet, copy.stamp);
            context.send_mail(to, message.payload());
            context.erase(copy.data().name());
        }
    }
}

impl Scheme for Coordinated {
    fn on_timer(&mut self, context: &mut Context<'_>) {
        let (node, clock) =
            (context.node(), context.now().as_nanos().wrapping_add(self.clock_offset));
        context
            .wake_at(context.now() + Duration::from_nanos(self.period_ns - clock % self.period_ns));
        let turn = clock / self.period_ns;
        let earlier = self.turn.replace(turn);
        if earlier == Some(turn) {
            return;
        }
        if node.controller() == node.name {
            let message = MessageWriter::new(MessageType::Clock).number(clock);
            for member in members(node).iter().filter(|member| member.name() != node.name) {
                context.send_mail(member.name(), message.payload());
            }
        }
        for share in
            (0..self.shares(node)).filter(|&share| self.deputy(node, turn, share) == node.name)
        {
            let last = self.deputy(node, turn.wrapping_sub(1), share);
            if earlier.is_some() && last != node.name {
                let message = MessageWriter::new(MessageType::Handover).number(share as u64);
                context.send_mail(last, message.payload());
            }
        }
    }

    fn on_mail(&mut self, context: &mut Context<'_>, from: &str, payload: &[u8]) {
        let node = context.node();
        let number = |message_type| MessageReader::open(payload, message_type)?.number();
        if let Some(clock) = number(MessageType::Clock).filter(|_| from == node.controller()) {
            self.clock_offset = clock.wrapping_sub(context.now().as_nanos());
            self.on_timer(context);
        } else if node.domain().is_some_and(|domain| domain.member(from).is_some()) {
            if let Some(share) = number(MessageType::Handover) {
                self.hand_over(context, from, share);
            } else if let Some((data, stamp)) = read_copy(context, payload)
                && self.owner(node, data.name()) == node.name
                && context.cached(data.name()).is_none()
            {
                context.store(data.as_bytes(), stamp);
            }
        }
    }

    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let owner = self.owner(context.node(), request.key.name);
        redirect::on_interest(context.node(), request, plan, || owner);
        plan.lookup = owner == context.node().name;
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let owner = self.owner(context.node(), miss.request.key.name);
        self.redirector.on_miss(context, miss, forward, || owner);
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
        let is_deputy = self.owner(context.node(), answer.key.name) == context.node().name;
        self.redirector.on_data(context, answer, delivery);
        delivery.store = is_deputy && answer.noted(OWNER | BYPASS);
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("handed_over", self.handed_over)]
    }
}
