//! Optimal cache placement based on content popularity. A full cache admits only the names that
//! this router has seen most requests for. It then answers those requests itself, so the next
//! router upstream caches the next most popular names.

use poolcache_engine::scheme::{Answer, Context, Delivery, Plan, Request, Scheme};

use super::shared::request_window::{RequestWindow, WINDOW};

use crate::SchemeKind;

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "ocpcp",
    "A full cache admits only the names that lead its record of requests",
    |params, _| Box::new(Ocpcp(RequestWindow::new(params))),
)
.with_params(&[WINDOW]);

struct Ocpcp(RequestWindow);

impl Scheme for Ocpcp {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, _: &mut Plan) {
        self.0.add(context, request.key.name);
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store =
            self.0.admits(context, answer, self.0.threshold_for_top(context.cached_packets()));
    }
}
