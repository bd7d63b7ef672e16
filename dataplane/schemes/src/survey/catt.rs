//! Cache-aware target identification (Eum and others, 2012). The edge router keeps the one copy of
//! a path and advertises it for some hops. A copy `h` hops away has the potential `1 / (h + 1)`, so
//! each router remembers the neighbour with the nearest, and Interests climb from one to the next.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_tables::{Cached, FaceId};
use poolcache_wire::{NackReason, Name};

use super::parts::can_store;
use super::parts::letter::{Letter, Reader, Subject};
use super::parts::search::{self, Leads, MAX_HOPS, TIMEOUT};
use crate::bounds::TABLE;
use crate::hop_state::mark;
use crate::{Need, Param, Placement, SchemeKind};

const RADIUS: Param =
    Param::whole("radius", "For how many hops a copy is advertised", 2, (1, MAX_HOPS as u32));

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "catt",
    "Edge routers cache and advertise their copies, and Interests follow the potential to one",
    |params, _| {
        Box::new(Catt { potentials: Leads::new(params), radius: params.get(&RADIUS) as u8 })
    },
)
.with_params(&[RADIUS, TIMEOUT, TABLE])
.needing(&[Need::Neighbours])
.placed(Placement::Edge);

/// A note that the search's own leave free.
const EDGE: u64 = 1 << 16;

struct Catt {
    potentials: Leads,
    radius: u8,
}

impl Catt {
    /// Tells the neighbours but `source` about a copy that is `hops` from this router.
    fn spread(
        &self,
        context: &mut Context<'_>,
        subject: Subject,
        name: Name<'_>,
        hops: u8,
        source: Option<FaceId>,
    ) {
        if hops < self.radius {
            let letter = Letter::new(subject).name(name).number(u64::from(hops) + 1);
            for face in context.node().peers().filter(|&face| Some(face) != source) {
                context.send_message(face, letter.payload());
            }
        }
    }

    /// Only news is passed on, so a flood ends however often it is repeated.
    fn hear(&mut self, context: &mut Context<'_>, from: FaceId, payload: &[u8]) -> Option<()> {
        if let Some(mut reader) = Reader::open(payload, Subject::Withdrawal) {
            let name = reader.name()?;
            let lead = self.potentials.wipe(context, name, from)?;
            self.spread(context, Subject::Withdrawal, name, lead.hops, Some(from));
        } else {
            let mut reader = Reader::open(payload, Subject::Advertisement)?;
            let (name, hops) = (reader.name()?, u8::try_from(reader.number()?).ok()?);
            if self.potentials.get(context, name).is_none_or(|known| hops < known.hops) {
                self.potentials.set(context, name, from, hops);
                self.spread(context, Subject::Advertisement, name, hops, Some(from));
            }
        }
        Some(())
    }
}

impl Scheme for Catt {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        plan.note = if request.state.is_empty() { EDGE } else { 0 };
        search::arrive(context, request, plan);
    }

    /// Marked Data is from a cache, which is the one copy of its path.
    fn on_hit(&mut self, _: &mut Context<'_>, _: &Request<'_>, _: Cached<'_>, hit: &mut Hit) {
        hit.state = mark();
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        forward.state = mark();
        self.potentials.steer(context, miss, forward, |_| true);
    }

    fn on_nack(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        by: FaceId,
        _: NackReason,
    ) -> bool {
        self.potentials.refused(context, request, by)
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.turn_back = true;
        delivery.store =
            answer.state.is_empty() && answer.noted(EDGE) && can_store(context, answer);
        if delivery.store {
            self.spread(context, Subject::Advertisement, answer.key.name, 0, None);
        } else if !answer.state.is_empty() {
            self.potentials.confirm(context, answer);
        }
        if delivery.store || !answer.state.is_empty() {
            delivery.state = mark();
        }
    }

    fn on_evict(&mut self, context: &mut Context<'_>, copy: Cached<'_>) {
        self.spread(context, Subject::Withdrawal, copy.data().name(), 0, None);
    }

    fn on_message(&mut self, context: &mut Context<'_>, from: FaceId, payload: &[u8]) {
        self.hear(context, from, payload);
    }

    fn watches_evictions(&self) -> bool {
        true
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        self.potentials.counters()
    }
}
