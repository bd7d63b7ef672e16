//! ProbCache, in its extended form (Psaras, Chai and Pavlou, 2014). The `x`th of the path's `c`
//! caches, counted from the source, keeps a copy with probability `N / (window * size) * (x/c)^c`,
//! where `N` is the room in the caches from the previous one down to the consumer.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_tables::Cached;

use crate::hop_state::{numbers_state, state_numbers};
use crate::{Param, SchemeKind};

const WINDOW: Param =
    Param::number("window", "The target time window; a longer one caches less", 10.0, (0.001, 1e6));

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "probcache",
    "Nodes cache by lot, more likely near the consumer and where the path has room",
    |params, _| Box::new(ProbCache { window: params.get(&WINDOW) }),
)
.with_params(&[WINDOW])
.shardable();

/// The caches from the consumer up to and including a node. It is the note and the Interest's state.
#[derive(Clone, Copy)]
struct Path {
    caches: u8,
    room: u64,
}

impl Path {
    const MAX_ROOM: u64 = u64::MAX >> 8;

    fn from_note(note: u64) -> Self {
        Self { caches: note as u8, room: note >> 8 }
    }

    fn to_note(self) -> u64 {
        self.room.min(Self::MAX_ROOM) << 8 | u64::from(self.caches)
    }
}

struct ProbCache {
    window: f64,
}

impl Scheme for ProbCache {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let below = Path::from_note(state_numbers(request.state).map_or(0, |[note]| note));
        let size = context.capacity().amount();
        let caches = below.caches.saturating_add((size > 0).into());
        plan.note = Path { caches, room: below.room.saturating_add(size) }.to_note();
    }

    fn on_miss(&mut self, _: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        forward.state = numbers_state([miss.request.note]);
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        _: Cached<'_>,
        hit: &mut Hit,
    ) {
        let caches = Path::from_note(request.note).caches.into();
        hit.state = numbers_state([caches, 0, context.capacity().amount()]);
    }

    /// The Data's state is `c`, the `x` of the previous node, and that node's size.
    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let path = Path::from_note(answer.waiting.first().map_or(0, |waiting| waiting.note));
        let [c, x, previous] = state_numbers(answer.state).unwrap_or([path.caches.into(), 0, 0]);
        let size = context.capacity().amount();
        let x = x.saturating_add((size > 0).into());
        let weight = libm::pow(x.min(c) as f64 / c.max(1) as f64, c as f64);
        let room = path.room.saturating_add(previous) as f64;
        delivery.store = context.random() * self.window * (size as f64) < room * weight;
        delivery.state = numbers_state([c, x, size]);
    }
}
