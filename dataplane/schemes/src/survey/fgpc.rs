//! Fine-grained popularity-based caching (Ong, Chen, Taleb, Wang and Leung, 2014). A cache with
//! room admits everything; a full one admits only names whose request count reaches a threshold.
//! The dynamic form recomputes the threshold at intervals, so that as many names reach it as the
//! cache holds.

use poolcache_engine::scheme::{Answer, Context, Delivery, Plan, Request, Scheme};

use super::shared::request_window::{RequestWindow, WINDOW};

use crate::{Param, Params, SchemeKind};

const THRESHOLD: Param = Param::whole(
    "threshold",
    "The requests that a name needs to enter a full cache",
    5,
    (1, 1 << 24),
);
const INTERVAL: Param = Param::whole(
    "interval",
    "After how many requests the threshold is set anew",
    100,
    (1, 1 << 24),
);

pub(super) const FIXED: SchemeKind = SchemeKind::new(
    "fgpc",
    "A full cache admits only names whose requests reach a threshold",
    |params, _| Box::new(Fgpc::new(params, None)),
)
.with_params(&[THRESHOLD, WINDOW]);

pub(super) const DYNAMIC: SchemeKind = SchemeKind::new(
    "d-fgpc",
    "Like fgpc, with a threshold that follows the popularity of the leading names",
    |params, _| Box::new(Fgpc::new(params, Some(params.get(&INTERVAL) as u64))),
)
.with_params(&[THRESHOLD, INTERVAL, WINDOW]);

struct Fgpc {
    window: RequestWindow,
    threshold: u32,
    interval: Option<u64>,
    requests: u64,
}

impl Fgpc {
    fn new(params: &Params, interval: Option<u64>) -> Self {
        Self {
            window: RequestWindow::new(params),
            threshold: params.get(&THRESHOLD) as u32,
            interval,
            requests: 0,
        }
    }
}

impl Scheme for Fgpc {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, _: &mut Plan) {
        self.window.add(context, request.key.name);
        self.requests += 1;
        if self.interval.is_some_and(|interval| self.requests.is_multiple_of(interval)) {
            self.threshold = self.window.threshold_for_top(context.cached_packets());
        }
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = self.window.admits(context, answer, self.threshold);
    }
}
