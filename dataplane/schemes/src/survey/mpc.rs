//! Most popular content (Bernardini, Silverston and Festor, 2013). A router keeps a name only once
//! its requests reach a threshold. It then suggests the packet to its neighbours, and counts anew.

use poolcache_engine::scheme::{Answer, Context, Delivery, Hit, Plan, Request, Scheme};
use poolcache_tables::{BoundedMap, Cached, FaceId};
use poolcache_wire::Name;

use super::parts::letter::{Letter, read_copy};
use super::parts::topic;
use crate::bounds::TABLE;
use crate::{Need, Param, SchemeKind};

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
    /// Suggests a packet if its name is popular, and says whether it is.
    fn suggest(&mut self, context: &mut Context<'_>, name: Name<'_>, copy: Cached<'_>) -> bool {
        let count = self.counts.get_mut(topic(context, name));
        let Some(count) = count.filter(|count| **count >= self.threshold) else { return false };
        *count = self.reset;
        let letter = Letter::copy(context.now(), copy.packet, copy.stamp);
        for face in context.node().peers() {
            self.suggestions += 1;
            context.send_message(face, letter.payload());
        }
        true
    }
}

impl Scheme for Mpc {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, _: &mut Plan) {
        let topic = topic(context, request.key.name);
        self.counts
            .insert(topic, self.counts.get(topic).map_or(1, |count| count.saturating_add(1)));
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

    /// A suggestion is declined unless it brings something new or fresher.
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
