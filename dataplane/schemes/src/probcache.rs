//! ProbCache, in its extended form (Psaras, Chai and Pavlou, 2014). Of the path's `c` caches, the
//! `x`th from the source keeps a copy with probability `N / (window * size) * (x/c)^c`, where `N`
//! is the total capacity of the caches from the previous one down to the consumer.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_tables::Cached;

use crate::hop_state::{decode_numbers, encode_numbers};
use crate::{Param, SchemeKind};

const WINDOW: Param =
    Param::number("window", "The target time window; a longer one caches less", 10.0, (0.001, 1e6));

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "probcache",
    "Nodes cache at random, more likely near the consumer and where the path has room",
    |params, _| Box::new(ProbCache { window: params.get(&WINDOW) }),
)
.with_params(&[WINDOW])
.shardable();

/// The number and total capacity of the caches from the consumer up to and including a node. Packed
/// into a `u64`, it is both the note and the Interest's hop state.
#[derive(Clone, Copy)]
struct PathCaches {
    caches: u8,
    capacity: u64,
}

impl PathCaches {
    const MAX_CAPACITY: u64 = u64::MAX >> 8;

    fn from_note(note: u64) -> Self {
        Self { caches: note as u8, capacity: note >> 8 }
    }

    fn to_note(self) -> u64 {
        self.capacity.min(Self::MAX_CAPACITY) << 8 | u64::from(self.caches)
    }
}

struct ProbCache {
    window: f64,
}

impl Scheme for ProbCache {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let below = PathCaches::from_note(decode_numbers(request.state).map_or(0, |[note]| note));
        let size = context.capacity().amount();
        let caches = below.caches.saturating_add((size > 0).into());
        plan.note = PathCaches { caches, capacity: below.capacity.saturating_add(size) }.to_note();
    }

    fn on_miss(&mut self, _: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        forward.state = encode_numbers([miss.request.note]);
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        _: Cached<'_>,
        hit: &mut Hit,
    ) {
        let caches = PathCaches::from_note(request.note).caches.into();
        hit.state = encode_numbers([caches, 0, context.capacity().amount()]);
    }

    /// The Data's state is `c`, the `x` of the previous node, and that node's size.
    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let path = PathCaches::from_note(answer.waiting.first().map_or(0, |waiting| waiting.note));
        let [c, x, previous] = decode_numbers(answer.state).unwrap_or([path.caches.into(), 0, 0]);
        let size = context.capacity().amount();
        let x = x.saturating_add((size > 0).into());
        let weight = libm::pow(x.min(c) as f64 / c.max(1) as f64, c as f64);
        let capacity = path.capacity.saturating_add(previous) as f64;
        delivery.store = context.random() * self.window * (size as f64) < capacity * weight;
        delivery.state = encode_numbers([c, x, size]);
    }
}
