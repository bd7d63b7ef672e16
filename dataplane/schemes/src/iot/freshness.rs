//! Expiry that is set once, where Data enters the network, and that every cache keeps to (Meddeb,
//! 2017, chapter 5).

use poolcache_engine::scheme::Context;
use poolcache_tables::{BoundedMap, Cached, Instant};
use poolcache_wire::Data;

use super::codec::{Id, Remaining};
use super::gateway::Gateway;
use poolcache_node::sensors::Freshness;

/// A scheme may store or pass on a packet later, from its own memory.
const RECENT_PACKETS: usize = 4096;

pub(super) struct Expiry {
    mode: Freshness,
    /// By packet: its end, and when it was seen.
    recent: BoundedMap<(Instant, Instant)>,
    /// Copies that were found but not served.
    pub expired: u64,
}

impl Expiry {
    pub fn new(mode: Freshness) -> Option<Self> {
        let recent = BoundedMap::new(RECENT_PACKETS);
        (mode != Freshness::None).then_some(Self { mode, recent, expired: 0 })
    }

    /// When Data that has just come goes out of date.
    pub fn of_arrival(
        &mut self,
        context: &Context<'_>,
        gateway: &Gateway,
        data: &Data<'_>,
        told: Option<Remaining>,
    ) -> Instant {
        let now = context.now();
        let end = match (told, self.mode, data.freshness_ms()) {
            (Some(remaining), ..) => remaining.end(now),
            (None, Freshness::Expiration, 0) => now + context.node().iot.expiration,
            (None, Freshness::Expiration, declared) => {
                now.plus_ms(declared).min(now + context.node().iot.expiration)
            }
            (None, ..) => gateway.expiry(context, data),
        };
        self.remember(context, data, end);
        end
    }

    pub fn remember(&mut self, context: &Context<'_>, data: &Data<'_>, end: Instant) {
        self.recent.insert(Id::of(data.as_bytes()).0, (end, context.now()));
    }

    /// The end of a packet that has come at this very moment.
    pub fn of_present(&self, packet: &[u8], now: Instant) -> Option<Instant> {
        self.recent.get(Id::of(packet).0).filter(|(_, seen)| *seen == now).map(|&(end, _)| end)
    }

    /// When Data that the scheme has brought out goes out of date: at once, if that is not known.
    pub fn of_kept(&self, context: &Context<'_>, data: &Data<'_>) -> Instant {
        let cached = context.cached(data.name()).filter(|copy| copy.packet == data.as_bytes());
        let recent = self.recent.get(Id::of(data.as_bytes()).0).map(|&(end, _)| end);
        recent.max(cached.map(|copy| copy.stamp.fresh_until)).unwrap_or(context.now())
    }

    /// Whether Data that lasts until `end` is of no more use.
    pub fn rules_out(&self, end: Instant, now: Instant) -> bool {
        self.mode != Freshness::Forecast && end <= now
    }

    pub fn refuses(&mut self, copy: Cached<'_>, now: Instant) -> bool {
        let is_over = self.rules_out(copy.stamp.fresh_until, now);
        self.expired += u64::from(is_over);
        is_over
    }
}
