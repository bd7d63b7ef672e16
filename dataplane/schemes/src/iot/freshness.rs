//! The freshness layer (Meddeb, 2017, chapter 5). Data gets its expiry time once, where it enters
//! the network, and every cache keeps to that time.

use poolcache_engine::scheme::Context;
use poolcache_node::sensors::Freshness;
use poolcache_tables::{BoundedMap, Cached, Instant};
use poolcache_wire::Data;

use super::codec::{Id, Remaining};
use super::gateway::Gateway;

/// How many packets' expiry times are remembered. The wrapped scheme may store or send a packet
/// some time after it arrived.
const RECENT_PACKETS: usize = 4096;

pub(super) struct FreshnessLayer {
    mode: Freshness,
    /// By the hash of a packet: when it expires, and when it was seen.
    recent: BoundedMap<(Instant, Instant)>,
    /// Counts the cached copies that were not served because they had expired.
    pub expired: u64,
}

impl FreshnessLayer {
    pub fn new(mode: Freshness) -> Option<Self> {
        let recent = BoundedMap::new(RECENT_PACKETS);
        (mode != Freshness::None).then_some(Self { mode, recent, expired: 0 })
    }

    /// Computes and remembers the expiry time of incoming Data. `received` is the time left
    /// according to the previous node.
    pub fn on_data(
        &mut self,
        context: &Context<'_>,
        gateway: &Gateway,
        data: &Data<'_>,
        received: Option<Remaining>,
    ) -> Instant {
        let now = context.now();
        let end = match (received, self.mode, data.freshness_ms()) {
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

    /// The expiry time of a packet, if the packet was seen at exactly `now`.
    pub fn expiry_if_just_seen(&self, packet: &[u8], now: Instant) -> Option<Instant> {
        self.recent.get(Id::of(packet).0).filter(|(_, seen)| *seen == now).map(|&(end, _)| end)
    }

    /// The expiry time of Data that the wrapped scheme sends. If it is unknown, the Data expires
    /// now.
    pub fn known_expiry(&self, context: &Context<'_>, data: &Data<'_>) -> Instant {
        let cached = context.cached(data.name()).filter(|copy| copy.packet == data.as_bytes());
        let recent = self.recent.get(Id::of(data.as_bytes()).0).map(|&(end, _)| end);
        recent.max(cached.map(|copy| copy.stamp.fresh_until)).unwrap_or(context.now())
    }

    /// Whether Data that expires at `end` must no longer be stored or served. In `Forecast` mode
    /// the time only guides the replacement policy.
    pub fn is_expired(&self, end: Instant, now: Instant) -> bool {
        self.mode != Freshness::Forecast && end <= now
    }

    /// Whether a cached copy must not be served. If so, it is counted.
    pub fn rejects_copy(&mut self, copy: Cached<'_>, now: Instant) -> bool {
        let is_expired = self.is_expired(copy.stamp.fresh_until, now);
        self.expired += u64::from(is_expired);
        is_expired
    }
}
