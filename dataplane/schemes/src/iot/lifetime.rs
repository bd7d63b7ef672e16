//! The lifetime of cached copies, for the schemes that expire and refresh copies themselves.

use std::time::Duration;

use poolcache_engine::scheme::{Answer, Context, Delivery, Hit};
use poolcache_node::sensors::Freshness;
use poolcache_tables::{Cached, Instant};
use poolcache_wire::{Data, Name};

use super::codec::{FieldReader, Remaining, frame};
use super::gateway::latest_value_interest;
use crate::{Param, Params};

pub(super) const LIFETIME: Param = Param::number(
    "lifetime",
    "Seconds that Data lasts if its producer does not say",
    300.0,
    (0.001, 4e6),
);

/// A copy with a shorter lifetime is not refreshed automatically, which bounds the rate of
/// refreshes.
pub(super) const MIN_REFRESHED_LIFETIME: Duration = Duration::from_millis(100);

pub(super) const COPIES: Param = Param::whole(
    "copies",
    "The most names whose copies a router keeps track of",
    1 << 20,
    (1, 1 << 24),
);

/// The lifetime of Data that declares none.
#[derive(Clone, Copy)]
pub(super) struct Lifetime(Duration);

impl Lifetime {
    pub fn new(params: &Params) -> Self {
        Self(params.duration(&LIFETIME))
    }

    /// When Data expires. If the freshness layer covers it, that is `stamped`. Otherwise the first
    /// of these applies: the time `received` from the previous node, the FreshnessPeriod (also in
    /// `stamped`), a name that ends in `/lifetime/SECONDS`, or the default.
    pub fn end(
        self,
        context: &Context<'_>,
        data: &Data<'_>,
        received: Option<Remaining>,
        stamped: Instant,
    ) -> Instant {
        let (now, settings) = (context.now(), &context.node().iot);
        match received {
            _ if settings.freshness != Freshness::None && settings.covers(data.name()) => stamped,
            Some(remaining) => remaining.end(now),
            None if data.freshness_ms() > 0 => stamped,
            None => now + lifetime_in_name(data.name()).unwrap_or(self.0),
        }
    }

    /// Sets and returns the Data's expiry time, both for this cache and in the hop state for the
    /// next node.
    pub fn stamp(
        self,
        context: &Context<'_>,
        answer: &Answer<'_>,
        delivery: &mut Delivery,
    ) -> Instant {
        let received = FieldReader(answer.state).remaining();
        let end = self.end(context, answer.data, received, delivery.stamp.fresh_until);
        delivery.stamp.fresh_until = end;
        delivery.state = Remaining::until(end, context.now()).to_state();
        end
    }
}

fn lifetime_in_name(name: Name<'_>) -> Option<Duration> {
    let (rest, last) = name.split_last()?;
    rest.split_last().filter(|(_, marker)| marker.value() == b"lifetime")?;
    Some(Duration::from_secs(str::from_utf8(last.value()).ok()?.parse::<u32>().ok()?.into()))
}

/// Serves a copy only if it has not expired, and returns the time that it has left.
pub(super) fn serve_if_fresh(copy: Cached<'_>, now: Instant, hit: &mut Hit) -> Remaining {
    hit.serve = now < copy.stamp.fresh_until;
    Remaining::until(copy.stamp.fresh_until, now)
}

/// Asks for the latest Data of the sensor that `name` belongs to.
pub(super) fn refresh(context: &mut Context<'_>, name: Name<'_>, state: &[u8]) {
    let interest = latest_value_interest(context, name);
    context.inject(&frame(&interest, state), None);
}
