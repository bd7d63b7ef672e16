//! How long a copy lasts, for the schemes that manage that themselves.

use std::time::Duration;

use poolcache_engine::scheme::{Answer, Context, Delivery, Hit};
use poolcache_tables::{Cached, Instant};
use poolcache_wire::{Data, InterestBuilder, Name};

use super::codec::{Reader, Remaining, frame};
use super::gateway::sensor_name;
use crate::{Param, Params};

pub(super) const LIFETIME: Param = Param::number(
    "lifetime",
    "Seconds that Data lasts if its producer does not say",
    300.0,
    (0.001, 4e6),
);

/// A copy that lasts less long is not refreshed unasked, which bounds the rate of refreshes.
pub(super) const SHORTEST_REFRESHED: Duration = Duration::from_millis(100);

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

    /// When Data expires: by what the previous node has `told`, its FreshnessPeriod, a name that
    /// ends in `/lifetime/SECONDS`, or the default. A freshness layer's time is `stamped` already.
    pub fn end(
        self,
        context: &Context<'_>,
        data: &Data<'_>,
        told: Option<Remaining>,
        stamped: Instant,
    ) -> Instant {
        let (now, settings) = (context.now(), &context.node().iot);
        match told {
            _ if settings.freshness != super::Freshness::None && settings.covers(data.name()) => {
                stamped
            }
            Some(remaining) => remaining.end(now),
            None if data.freshness_ms() > 0 => stamped,
            None => now + in_name(data.name()).unwrap_or(self.0),
        }
    }

    /// Gives Data its end, for this cache and in the state that the next node reads, and returns it.
    pub fn stamp(
        self,
        context: &Context<'_>,
        answer: &Answer<'_>,
        delivery: &mut Delivery,
    ) -> Instant {
        let told = Reader(answer.state).remaining();
        let end = self.end(context, answer.data, told, delivery.stamp.fresh_until);
        delivery.stamp.fresh_until = end;
        delivery.state = Remaining::until(end, context.now()).to_state();
        end
    }
}

fn in_name(name: Name<'_>) -> Option<Duration> {
    let (rest, last) = name.split_last()?;
    rest.split_last().filter(|(_, marker)| marker.value() == b"lifetime")?;
    Some(Duration::from_secs(str::from_utf8(last.value()).ok()?.parse::<u32>().ok()?.into()))
}

/// What is left of a copy's time. If nothing is, the copy is not served.
pub(super) fn check(copy: Cached<'_>, now: Instant, hit: &mut Hit) -> Remaining {
    hit.serve = now < copy.stamp.fresh_until;
    Remaining::until(copy.stamp.fresh_until, now)
}

/// Asks for the latest Data of the sensor that `name` belongs to.
pub(super) fn refresh(context: &mut Context<'_>, name: Name<'_>, state: &[u8]) {
    let is_versioned = sensor_name(name) != name;
    let interest = InterestBuilder::new(sensor_name(name));
    let interest = interest.can_be_prefix(is_versioned).must_be_fresh(true).nonce(context.nonce());
    context.inject(&frame(&interest.to_vec(), state), None);
}
