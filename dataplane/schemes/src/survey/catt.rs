//! Cache-aware target identification (Eum and others, 2012). The edge router keeps the only copy on
//! a path, and advertises it within a radius. A copy `h` hops away has the potential `1 / (h + 1)`,
//! so each router remembers the neighbour that leads to the nearest copy, and Interests follow the
//! rising potential.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_tables::{Cached, FaceId};
use poolcache_wire::{NackReason, Name};

use super::shared::can_store;
use super::shared::message::{MessageReader, MessageType, MessageWriter};
use super::shared::search::{self, MAX_HOPS, TIMEOUT, Trails};
use crate::bounds::TABLE;
use crate::hop_state::mark;
use crate::{Need, Param, Placement, SchemeKind, peers};

const RADIUS: Param =
    Param::whole("radius", "For how many hops a copy is advertised", 2, (1, MAX_HOPS as u32));

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "catt",
    "Edge routers cache and advertise their copies, and Interests follow the potential to one",
    |params, _| {
        Box::new(Catt { potentials: Trails::new(params), radius: params.get(&RADIUS) as u8 })
    },
)
.with_params(&[RADIUS, TIMEOUT, TABLE])
.needing(&[Need::Neighbours])
.placed(Placement::Edge);

/// Note bit: this is the consumer's first router. It lies above the bits that [`search`] uses.
const FIRST_HOP: u64 = 1 << 16;

struct Catt {
    potentials: Trails,
    radius: u8,
}

impl Catt {
    /// Advertises or withdraws a copy that is `hops` from this router, to all peers except
    /// `source`.
    fn announce(
        &self,
        context: &mut Context<'_>,
        message_type: MessageType,
        name: Name<'_>,
        hops: u8,
        source: Option<FaceId>,
    ) {
        if hops < self.radius {
            let message = MessageWriter::new(message_type).name(name).number(u64::from(hops) + 1);
            peers::broadcast(context, message.payload(), source);
        }
    }

    /// Handles an advertisement or a withdrawal. It is passed on only if it changes this router's
    /// trail, so a flood ends however often it is repeated.
    fn on_announcement(
        &mut self,
        context: &mut Context<'_>,
        from: FaceId,
        payload: &[u8],
    ) -> Option<()> {
        if let Some(mut reader) = MessageReader::open(payload, MessageType::Withdrawal) {
            let name = reader.name()?;
            let trail = self.potentials.remove(context, name, from)?;
            self.announce(context, MessageType::Withdrawal, name, trail.hops, Some(from));
        } else {
            let mut reader = MessageReader::open(payload, MessageType::Advertisement)?;
            let (name, hops) = (reader.name()?, u8::try_from(reader.number()?).ok()?);
            if self.potentials.get(context, name).is_none_or(|known| hops < known.hops) {
                self.potentials.set(context, name, from, hops);
                self.announce(context, MessageType::Advertisement, name, hops, Some(from));
            }
        }
        Some(())
    }
}

impl Scheme for Catt {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        plan.note = if request.state.is_empty() { FIRST_HOP } else { 0 };
        search::on_interest(context, request, plan);
    }

    /// Marks Data that comes from a cache, so that no router on the path stores a second copy.
    fn on_hit(&mut self, _: &mut Context<'_>, _: &Request<'_>, _: Cached<'_>, hit: &mut Hit) {
        hit.state = mark();
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        forward.state = mark();
        self.potentials.on_miss(context, miss, forward, |_| true);
    }

    fn on_nack(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        by: FaceId,
        _: NackReason,
    ) -> bool {
        self.potentials.on_nack(context, request, by)
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.turn_back = true;
        delivery.store =
            answer.state.is_empty() && answer.noted(FIRST_HOP) && can_store(context, answer);
        if delivery.store {
            self.announce(context, MessageType::Advertisement, answer.key.name, 0, None);
        } else if !answer.state.is_empty() {
            self.potentials.renew(context, answer);
        }
        if delivery.store || !answer.state.is_empty() {
            delivery.state = mark();
        }
    }

    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {
        self.announce(context, MessageType::Withdrawal, copy.data().name(), 0, None);
    }

    fn on_message(&mut self, context: &mut Context<'_>, from: FaceId, payload: &[u8]) {
        self.on_announcement(context, from, payload);
    }

    fn watches_evictions(&self) -> bool {
        true
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        self.potentials.counters()
    }
}
