//! Most popular content (Bernardini, Silverston and Festor, 2013). A router caches a name only once
//! its request count reaches a threshold. It then suggests the packet to its neighbours, and resets
//! the count.

use poolcache_engine::scheme::{Answer, Context, Delivery, Hit, Plan, Request, Scheme};
use poolcache_tables::{BoundedMap, Cached, FaceId};
use poolcache_wire::Name;

use super::shared::message::{MessageWriter, read_copy};
use super::shared::{count_request, name_key};
use crate::bounds::TABLE;
use crate::{Need, Param, SchemeKind, peers};

const THRESHOLD: Param =
    Param::whole("threshold", "The requests that make a name popular", 5, (1, 1 << 24));
const RESET: Param =
    Param::whole("reset", "A name's count after it was suggested", 0, (0, 1 << 24));

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "mpc",
    "Routers keep only popular names, and suggest them to their neighbours",
    |params, _| {
        let counts = BoundedMap::new(params.count(&TABLE));
        let (threshold, reset) = (params.get(&THRESHOLD) as u32, params.get(&RESET) as u32);
        Box::new(Mpc { counts, threshold, reset, suggestions: 0 })
    },
)
.with_params(&[THRESHOLD, RESET, TABLE])
.needing(&[Need::Neighbours]);

struct Mpc {
    counts: BoundedMap<u32>,
    threshold: u32,
    reset: u32,
    suggestions: u64,
}

impl Mpc {
    /// Suggests a packet to all peers if its name is popular, and returns whether it is.
    fn suggest(&mut self, context: &mut Context<'_>, name: Name<'_>, copy: Cached<'_>) -> bool {
        let count = self.counts.get_mut(name_key(context, name));
        let Some(count) = count.filter(|count| **count >= self.threshold) else { return false };
        *count = self.reset;
        let message = MessageWriter::copy(context.now(), copy.packet, copy.stamp);
        self.suggestions += peers::broadcast(context, message.payload(), None);
        true
    }
}

impl Scheme for Mpc {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, _: &mut Plan) {
        count_request(&mut self.counts, context, request.key.name);
    }

    fn on_hit(
        &mut self,
        context: &mut Context<'_>,
        request: &Request<'_>,
        copy: Cached<'_>,
        _: &mut Hit,
    ) {
        self.suggest(context, request.key.name, copy);
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let copy = Cached { packet: answer.data.as_bytes(), stamp: delivery.stamp };
        delivery.store = !answer.no_cache && self.suggest(context, answer.key.name, copy);
    }

    /// Accepts a suggestion if the name is not cached, or if the cached copy is stale and the
    /// suggested one fresh.
    fn on_message(&mut self, context: &mut Context<'_>, _: FaceId, payload: &[u8]) {
        if let Some((data, stamp)) = read_copy(context, payload)
            && context.cached(data.name()).is_none_or(|own| {
                stamp.fresh_until > context.now() && own.stamp.fresh_until <= context.now()
            })
        {
            context.store(data.as_bytes(), stamp);
        }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("suggestions", self.suggestions)]
    }
}
