//! The state of one face, which the control plane and the workers share.

mod counters;
mod info;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_utils::atomic::AtomicCell;
use parking_lot::Mutex;
use poolcache_devices::Peer;
use poolcache_tables::{FaceId, Instant, LinkType};
use poolcache_wire::management::FacePersistency;
use poolcache_wire::{MAX_PACKET, MIN_MTU};

pub use counters::Counters;
pub(crate) use counters::{Closed, Parts, Tallies, Tally};
use info::nanos;
pub use info::{Credentials, FaceEvent, FaceInfo, FaceOptions};

use crate::control::Device;
use crate::rate::Bucket;
use crate::registry::PeerKey;
use crate::udp::{Group, Multicast};
use crate::{Config, Error, FaceUri};

/// What carries a face's frames.
#[derive(Debug)]
pub(crate) enum Link {
    /// Any worker sends, on its own socket of the group.
    Udp(Arc<Group>, SocketAddr),
    /// Any worker sends; one receives.
    Multicast(Multicast),
    /// Any worker sends, on its own queue of the device.
    Device(Arc<Device>, Peer),
    /// One worker has the connection.
    Stream,
}

/// What a face is made from.
#[derive(Debug)]
pub(crate) struct Blueprint {
    pub uri: FaceUri,
    pub local_uri: FaceUri,
    pub link: Link,
    pub local: bool,
    pub persistency: FacePersistency,
    pub credentials: Option<Credentials>,
}

impl Blueprint {
    pub fn udp(group: &Arc<Group>, peer: SocketAddr, persistency: FacePersistency) -> Self {
        Self {
            uri: FaceUri::Udp(peer),
            local_uri: FaceUri::Udp(group.address),
            link: Link::Udp(group.clone(), peer),
            local: false,
            persistency,
            credentials: None,
        }
    }
}

/// A face, shared by the control plane and the workers that use it.
#[derive(Debug)]
pub(crate) struct Face {
    pub id: FaceId,
    pub uri: FaceUri,
    pub local_uri: Mutex<FaceUri>,
    pub link: Link,
    /// The worker that alone can send on it.
    pub owner: Option<usize>,
    pub created: Instant,
    credentials: Option<Credentials>,
    pub persistency: AtomicCell<FacePersistency>,
    pub up: AtomicBool,
    /// Since when its peer has read nothing of a waiting queue, in nanoseconds; 0 if it reads.
    pub blocked_since: Tally,
    pub mtu: AtomicUsize,
    pub local_fields: AtomicBool,
    pub congestion_marking: AtomicBool,
    pub congestion_interval_ns: AtomicU64,
    pub congestion_threshold: AtomicU64,
    pub receive_bucket: Bucket,
    pub send_bucket: Bucket,
    /// Its packets that management has not finished with.
    pub in_mailbox: AtomicUsize,
    pub tallies: Parts,
}

impl Face {
    pub fn new(
        number: u32,
        plan: Blueprint,
        owner: Option<usize>,
        config: &Config,
        now: Instant,
    ) -> Self {
        let id = if plan.local { FaceId::local(number) } else { FaceId::remote(number) };

        Self {
            id: if plan.link.is_multi_access() { id.on(LinkType::MultiAccess) } else { id },
            uri: plan.uri,
            local_uri: Mutex::new(plan.local_uri),
            owner,
            created: now,
            credentials: plan.credentials,
            persistency: AtomicCell::new(plan.persistency),
            up: AtomicBool::new(true),
            blocked_since: Tally::default(),
            mtu: AtomicUsize::new(plan.link.max_mtu().unwrap_or(usize::MAX)),
            link: plan.link,
            local_fields: AtomicBool::new(false),
            congestion_marking: AtomicBool::new(config.congestion_marking),
            // NFD's defaults.
            congestion_interval_ns: AtomicU64::new(100_000_000),
            congestion_threshold: AtomicU64::new(65_536),
            receive_bucket: Bucket::default(),
            send_bucket: Bucket::default(),
            in_mailbox: AtomicUsize::new(0),
            tallies: Tallies::of(config.workers),
        }
    }

    #[inline]
    pub fn is_on_demand(&self) -> bool {
        self.persistency.load() == FacePersistency::OnDemand
    }

    /// Whether anyone on the network could have caused it.
    #[inline]
    pub fn is_stranger(&self) -> bool {
        !self.id.is_local() && self.is_on_demand()
    }

    /// Applies all of `options`, or none.
    pub fn configure(&self, options: &FaceOptions) -> Result<(), Error> {
        let refuse = |cause: String| Err(Error::Setting(cause));
        if options.local_fields == Some(true) && !self.id.is_local() {
            return refuse(format!("{} is not local, so it cannot have local fields", self.uri));
        }
        if let Some(mtu) = options.mtu.filter(|&mtu| mtu < MIN_MTU && self.link.max_mtu().is_some())
        {
            return refuse(format!("an MTU of {mtu} is too small; the least is {MIN_MTU}"));
        }
        if let Some(wanted) = options.persistency.filter(|&p| p != self.persistency.load()) {
            let fixed = self.link.is_fixed()
                || matches!(self.uri, FaceUri::Fd(_) | FaceUri::WebSocketClient(_));
            if fixed {
                return refuse(format!("a face to {} cannot be {wanted}", self.uri));
            }
            self.persistency.store(wanted);
        }
        if let Some((mtu, most)) = options.mtu.zip(self.link.max_mtu()) {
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
        self.tallies.iter().flat_map(|t| &t.received).map(Tally::get).sum()
    }

    /// When its last frame came, if one ever did.
    pub fn heard(&self) -> Option<Instant> {
        self.tallies
            .iter()
            .map(|t| t.heard.get())
            .max()
            .filter(|&at| at > 0)
            .map(Instant::from_nanos)
    }

    /// When idleness closes it.
    pub fn expiry(&self, idle_timeout: Duration) -> Option<Instant> {
        let heard = self.heard();
        let expires = self.is_stranger() && (self.link.max_mtu().is_some() || heard.is_none());
        expires.then(|| heard.unwrap_or(self.created) + idle_timeout)
    }

    pub fn info(&self, config: &Config, now: Instant) -> FaceInfo {
        FaceInfo {
            id: self.id,
            uri: self.uri.clone(),
            local_uri: self.local_uri.lock().clone(),
            persistency: self.persistency.load(),
            up: self.up.load(Relaxed),
            mtu: self.link.max_mtu().map(|_| self.mtu.load(Relaxed)),
            local_fields: self.local_fields.load(Relaxed),
            congestion_marking: self.congestion_marking.load(Relaxed),
            congestion_interval: Duration::from_nanos(self.congestion_interval_ns.load(Relaxed)),
            congestion_threshold: self.congestion_threshold.load(Relaxed),
            expires_in: self.expiry(config.idle_timeout).map(|at| at - now),
            credentials: self.credentials.clone(),
            counters: Counters::default().plus(&self.tallies),
        }
    }
}

impl Link {
    fn is_multi_access(&self) -> bool {
        match self {
            Self::Device(_, Peer::Ether(station)) => station.mac.is_multicast(),
            other => matches!(other, Self::Multicast(_)),
        }
    }

    /// Whether its face can only be permanent.
    pub fn is_fixed(&self) -> bool {
        self.is_multi_access() || matches!(self, Self::Device(_, Peer::Memif))
    }

    /// What its received frames are recognised by, where several faces share a socket or a ring.
    pub fn key(&self) -> Option<PeerKey> {
        match self {
            Self::Udp(group, peer) => Some(PeerKey::Udp(group.index, *peer)),
            Self::Device(device, peer) => Some(PeerKey::Device(device.serial, *peer)),
            Self::Multicast(_) | Self::Stream => None,
        }
    }

    /// The largest frame that the link can carry; a stream has none.
    fn max_mtu(&self) -> Option<usize> {
        match self {
            Self::Udp(..) | Self::Multicast(_) => Some(MAX_PACKET),
            Self::Device(device, peer) => Some(device.mtu(peer)),
            Self::Stream => None,
        }
    }
}
