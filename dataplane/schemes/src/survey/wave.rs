//! WAVE (Cho and others, 2012). The node that answers marks a window of an object's segments, which
//! the next router down caches. The window grows exponentially with each fetch of the object.
//!
//! A node sees a fetch from the first segment that the routers below it lack. If that segment is
//! `s`, the window ends at `s * base`: with base 2 it is segment 0, then 1 and 2, then 3 to 6.
//! Producers do not run WAVE, so each router also tracks the window that a producer would have kept
//! for it.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, HopState, Miss, Plan, Request, Scheme,
};
use poolcache_tables::{BoundedMap, Cached};
use poolcache_wire::Name;

use super::shared::segment_of;
use crate::bounds::TABLE;
use crate::{Need, Param, SchemeKind};

const BASE: Param = Param::whole(
    "base",
    "By what factor the window grows with each fetch of an object",
    2,
    (1, 1024),
);

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "wave",
    "Each fetch of an object moves an exponentially growing window of segments one router down",
    |params, _| {
        let windows = BoundedMap::new(params.count(&TABLE));
        Box::new(Wave { windows, base: params.get(&BASE) as u64 })
    },
)
.with_params(&[BASE, TABLE])
.needing(&[Need::Segments]);

/// Note bit: the segment is in the window of the downstream face.
const IN_DOWNSTREAM_WINDOW: u64 = 1;
/// Note bit: the segment is in the window that a producer would keep for this router.
const IN_OWN_WINDOW: u64 = 2;

#[derive(Clone, Copy)]
struct Window {
    last_requested: u64,
    last_marked: u64,
}

struct Wave {
    windows: BoundedMap<Window>,
    base: u64,
}

fn marking(is_marked: bool) -> HopState {
    HopState::from_iter([is_marked.into()])
}

impl Wave {
    /// Records a request from `requester`, and returns whether its segment is in the window. A
    /// segment number that is no higher than the previous one starts a new fetch.
    fn advance(&mut self, context: &Context<'_>, name: Name<'_>, requester: u32) -> bool {
        let Some((object, segment)) = segment_of(name) else { return true };
        let key =
            context.key(object).hash.0 ^ u64::from(requester).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let last_marked = match self.windows.get(key) {
            None => segment,
            Some(window) if segment <= window.last_requested => segment.saturating_mul(self.base),
            Some(window) => window.last_marked,
        };
        self.windows.insert(key, Window { last_requested: segment, last_marked });
        segment <= last_marked
    }
}

impl Scheme for Wave {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        if self.advance(context, request.key.name, request.face.to_bits()) {
            plan.note = IN_DOWNSTREAM_WINDOW;
        }
    }

    fn on_hit(&mut self, _: &mut Context<'_>, request: &Request<'_>, _: Cached<'_>, hit: &mut Hit) {
        hit.state = marking(request.note & IN_DOWNSTREAM_WINDOW != 0);
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        if !miss.joined && !miss.again && self.advance(context, miss.request.key.name, 0) {
            forward.note |= IN_OWN_WINDOW;
        }
    }

    /// A router without a cache passes the mark on to the next router.
    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store =
            answer.state.first().map_or(answer.noted(IN_OWN_WINDOW), |&mark| mark == 1);
        delivery.state = marking(delivery.store && !context.has_cache());
    }
}
