//! The state of one face, which the control plane and the workers share.

mod counters;
mod info;
mod spec;

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_utils::atomic::AtomicCell;
use parking_lot::Mutex;
use poolcache_tables::{FaceId, Instant, LinkType};
use poolcache_wire::MIN_MTU;
use poolcache_wire::management::FacePersistency;

pub use counters::Counters;
pub(crate) use counters::{ClosedFaceCounters, Counter, FaceCounters, WorkerCounters};
use info::nanos;
pub use info::{FaceEvent, FaceInfo, FaceOptions};
pub(crate) use spec::{FaceSpec, PeerKey, TransportKind};

use crate::token_bucket::TokenBucket;
use crate::{Config, Credentials, Error, FaceUri};

/// A face, shared by the control plane and the workers that use it.
#[derive(Debug)]
pub(crate) struct Face {
    pub id: FaceId,
    pub uri: FaceUri,
    pub local_uri: Mutex<FaceUri>,
    pub transport: TransportKind,
    /// The worker that alone can send on it.
    pub owner: Option<usize>,
    pub created: Instant,
    credentials: Option<Credentials>,
    pub persistency: AtomicCell<FacePersistency>,
    pub up: AtomicBool,
    /// Since when its peer has read nothing of a waiting queue, in nanoseconds; 0 if it reads.
    pub blocked_since: Counter,
    pub mtu: AtomicUsize,
    pub local_fields: AtomicBool,
    pub congestion_marking: AtomicBool,
    pub congestion_interval_ns: AtomicU64,
    pub congestion_threshold: AtomicU64,
    pub receive_bucket: TokenBucket,
    pub send_bucket: TokenBucket,
    /// How many of its packets are queued for management or being handled there.
    pub in_management_queue: AtomicUsize,
    pub counters: FaceCounters,
}

impl Face {
    pub fn new(
        number: u32,
        spec: FaceSpec,
        owner: Option<usize>,
        config: &Config,
        now: Instant,
    ) -> Self {
        let id = if spec.local { FaceId::local(number) } else { FaceId::remote(number) };

        Self {
            id: if spec.transport.is_multi_access() { id.on(LinkType::MultiAccess) } else { id },
            uri: spec.uri,
            local_uri: Mutex::new(spec.local_uri),
            owner,
            created: now,
            credentials: spec.credentials,
            persistency: AtomicCell::new(spec.persistency),
            up: AtomicBool::new(true),
            blocked_since: Counter::default(),
            mtu: AtomicUsize::new(spec.transport.max_mtu().unwrap_or(usize::MAX)),
            transport: spec.transport,
            local_fields: AtomicBool::new(false),
            congestion_marking: AtomicBool::new(config.congestion_marking),
            // NFD's defaults.
            congestion_interval_ns: AtomicU64::new(100_000_000),
            congestion_threshold: AtomicU64::new(65_536),
            receive_bucket: TokenBucket::default(),
            send_bucket: TokenBucket::default(),
            in_management_queue: AtomicUsize::new(0),
            counters: WorkerCounters::of(config.workers),
        }
    }

    #[inline]
    pub fn is_on_demand(&self) -> bool {
        self.persistency.load() == FacePersistency::OnDemand
    }

    /// Whether anyone on the network could have made this face. Rate limits and the idle time-out
    /// apply to such faces only.
    #[inline]
    pub fn is_remote_on_demand(&self) -> bool {
        !self.id.is_local() && self.is_on_demand()
    }

    /// Applies all of `options`, or none.
    pub fn configure(&self, options: &FaceOptions) -> Result<(), Error> {
        let refuse = |cause: String| Err(Error::Setting(cause));
        if options.local_fields == Some(true) && !self.id.is_local() {
            return refuse(format!("{} is not local, so it cannot have local fields", self.uri));
        }
        if let Some(mtu) =
            options.mtu.filter(|&mtu| mtu < MIN_MTU && self.transport.max_mtu().is_some())
        {
            return refuse(format!("an MTU of {mtu} is too small; the least is {MIN_MTU}"));
        }
        if let Some(wanted) = options.persistency.filter(|&p| p != self.persistency.load()) {
            let fixed = self.transport.is_always_permanent()
                || matches!(self.uri, FaceUri::Fd(_) | FaceUri::WebSocketClient(_));
            if fixed {
                return refuse(format!("a face to {} cannot be {wanted}", self.uri));
            }
            self.persistency.store(wanted);
        }
        if let Some((mtu, most)) = options.mtu.zip(self.transport.max_mtu()) {
            self.mtu.store(mtu.min(most), Relaxed);
        }
        if let Some(on) = options.local_fields {
            self.local_fields.store(on, Relaxed);
        }
        if let Some(on) = options.congestion_marking {
            self.congestion_marking.store(on, Relaxed);
        }
        if let Some(interval) = options.congestion_interval {
            self.congestion_interval_ns.store(nanos(interval), Relaxed);
        }
        if let Some(threshold) = options.congestion_threshold {
            self.congestion_threshold.store(threshold, Relaxed);
        }
        Ok(())
    }

    pub fn packets_in(&self) -> u64 {
        self.counters.iter().flat_map(|t| &t.received).map(Counter::get).sum()
    }

    /// When its last frame came, if one ever did.
    pub fn last_received(&self) -> Option<Instant> {
        self.counters
            .iter()
            .map(|t| t.last_received.get())
            .max()
            .filter(|&at| at > 0)
            .map(Instant::from_nanos)
    }

    /// When idleness closes it.
    pub fn expiry(&self, idle_timeout: Duration) -> Option<Instant> {
        let last_received = self.last_received();
        let expires = self.is_remote_on_demand()
            && (self.transport.max_mtu().is_some() || last_received.is_none());
        expires.then(|| last_received.unwrap_or(self.created) + idle_timeout)
    }

    pub fn info(&self, config: &Config, now: Instant) -> FaceInfo {
        FaceInfo {
            id: self.id,
            uri: self.uri.clone(),
            local_uri: self.local_uri.lock().clone(),
            persistency: self.persistency.load(),
            up: self.up.load(Relaxed),
            mtu: self.transport.max_mtu().map(|_| self.mtu.load(Relaxed)),
            local_fields: self.local_fields.load(Relaxed),
            congestion_marking: self.congestion_marking.load(Relaxed),
            congestion_interval: Duration::from_nanos(self.congestion_interval_ns.load(Relaxed)),
            congestion_threshold: self.congestion_threshold.load(Relaxed),
            expires_in: self.expiry(config.idle_timeout).map(|at| at - now),
            credentials: self.credentials.clone(),
            counters: Counters::default().plus(&self.counters),
        }
    }
}
