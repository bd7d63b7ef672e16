//! Optimal cache placement based on content popularity. A full cache admits only the names that lead
//! its request records. It absorbs their requests, so the next router up leads with the runners-up.

use poolcache_engine::scheme::{Answer, Context, Delivery, Plan, Request, Scheme};

use super::parts::records::{Records, WINDOW};
use super::parts::topic;
use crate::SchemeKind;

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "ocpcp",
    "A full cache admits only the names that lead its record of requests",
    |params, _| Box::new(Ocpcp(Records::new(params))),
)
.with_params(&[WINDOW]);

struct Ocpcp(Records);

impl Scheme for Ocpcp {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, _: &mut Plan) {
        self.0.add(topic(context, request.key.name));
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = context.has_room(answer.data.as_bytes().len())
            || self.0.count(topic(context, answer.key.name))
                >= self.0.cut_off(context.cached_packets());
    }
}
