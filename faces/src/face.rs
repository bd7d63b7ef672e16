//! What is known of one face: the state that threads share, and the snapshot that users see.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_utils::CachePadded;
use crossbeam_utils::atomic::AtomicCell;
use parking_lot::Mutex;
use poolcache_devices::Peer;
use poolcache_tables::{FaceId, Instant, LinkType};
use poolcache_wire::management::{self, FaceEventKind, FacePersistency, FaceScope, face_flags};
use poolcache_wire::{Kind, MAX_PACKET, MIN_MTU};

use crate::control::Device;
use crate::rate::Bucket;
use crate::registry::PeerKey;
use crate::udp::{Group, Multicast};
use crate::{Config, Error, FaceUri};

/// Who is at the other end of a Unix socket, as the kernel saw them when they connected.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Credentials {
    /// The process.
    pub pid: i32,
    /// Its effective user.
    pub uid: u32,
    /// Its effective group.
    pub gid: u32,
    /// Its supplementary groups.
    pub groups: Vec<u32>,
}

/// The settings of one face. What is `None` keeps its value, or gets its default on a new face.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FaceOptions {
    /// What closes the face. A created face is persistent by default.
    pub persistency: Option<FacePersistency>,
    /// The largest frame to send. Streams have none, and ignore it.
    pub mtu: Option<usize>,
    /// Whether IncomingFaceId and NextHopFaceId are in use. Only a local face may have them.
    pub local_fields: Option<bool>,
    /// Whether a growing queue marks packets.
    pub congestion_marking: Option<bool>,
    /// How long the queue must stay above the threshold before the first mark.
    pub congestion_interval: Option<Duration>,
    /// The threshold, in bytes.
    pub congestion_threshold: Option<u64>,
}

/// NFD's counters of a face. Bytes are those of frames, link headers included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Counters {
    pub in_interests: u64,
    pub in_data: u64,
    pub in_nacks: u64,
    pub in_bytes: u64,
    pub out_interests: u64,
    pub out_data: u64,
    pub out_nacks: u64,
    pub out_bytes: u64,
}

/// A face at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FaceInfo {
    /// Its number, scope and type of link.
    pub id: FaceId,
    /// The far end.
    pub uri: FaceUri,
    /// The near end.
    pub local_uri: FaceUri,
    /// What closes it.
    pub persistency: FacePersistency,
    /// False while it waits for its connection.
    pub up: bool,
    /// The largest frame that it sends; a stream has none.
    pub mtu: Option<usize>,
    /// Whether IncomingFaceId and NextHopFaceId are in use.
    pub local_fields: bool,
    /// Whether a growing queue marks packets.
    pub congestion_marking: bool,
    /// How long the queue must stay above the threshold before the first mark.
    pub congestion_interval: Duration,
    /// The threshold, in bytes.
    pub congestion_threshold: u64,
    /// How much longer it may be silent, if idleness closes it.
    pub expires_in: Option<Duration>,
    /// The peer of an accepted Unix connection.
    pub credentials: Option<Credentials>,
    /// What it has carried.
    pub counters: Counters,
}

impl FaceInfo {
    /// The Flags field of NFD's management protocol.
    pub fn flags(&self) -> u64 {
        (u64::from(self.local_fields) * face_flags::LOCAL_FIELDS)
            | (u64::from(self.congestion_marking) * face_flags::CONGESTION_MARKING)
    }

    /// Its item in the dataset `faces/list`.
    pub fn status(&self) -> management::FaceStatus {
        let counters = self.counters;
        management::FaceStatus {
            face_id: self.id.number().into(),
            uri: self.uri.to_string(),
            local_uri: self.local_uri.to_string(),
            expiration_ms: self.expires_in.map(|left| nanos(left) / 1_000_000),
            scope: if self.id.is_local() { FaceScope::Local } else { FaceScope::NonLocal },
            persistency: self.persistency,
            link_type: match self.id.link_type() {
                LinkType::PointToPoint => management::LinkType::PointToPoint,
                LinkType::MultiAccess => management::LinkType::MultiAccess,
                LinkType::AdHoc => management::LinkType::AdHoc,
            },
            congestion_interval_ns: Some(nanos(self.congestion_interval)),
            congestion_threshold: Some(self.congestion_threshold),
            mtu: Some(self.mtu.unwrap_or(MAX_PACKET) as u64),
            in_interests: counters.in_interests,
            in_data: counters.in_data,
            in_nacks: counters.in_nacks,
            out_interests: counters.out_interests,
            out_data: counters.out_data,
            out_nacks: counters.out_nacks,
            in_bytes: counters.in_bytes,
            out_bytes: counters.out_bytes,
            flags: self.flags(),
        }
    }
}

fn nanos(span: Duration) -> u64 {
    span.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// Something that happened to a face.
#[derive(Clone, Debug)]
pub struct FaceEvent {
    /// What happened.
    pub kind: FaceEventKind,
    /// The face just after; for one that is destroyed, with its last counters.
    pub face: FaceInfo,
    /// Why it went down or was destroyed, for the log; otherwise empty.
    pub cause: String,
}

impl FaceEvent {
    /// Its item in the stream `faces/events`.
    pub fn notification(&self) -> management::FaceEventNotification {
        let management::FaceStatus {
            face_id,
            uri,
            local_uri,
            scope,
            persistency,
            link_type,
            flags,
            ..
        } = self.face.status();
        let kind = self.kind;
        management::FaceEventNotification {
            kind,
            face_id,
            uri,
            local_uri,
            scope,
            persistency,
            link_type,
            flags,
        }
    }
}

/// A number that one thread writes and any reads, so that adding to it takes no locked instruction.
#[derive(Debug, Default)]
pub(crate) struct Tally(AtomicU64);

impl Tally {
    #[inline]
    pub fn add(&self, count: u64) {
        self.set(self.get().wrapping_add(count));
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// One worker's part of a face's counters. Packets are counted by [`Kind`].
#[derive(Debug, Default)]
pub(crate) struct Tallies {
    pub received: [Tally; 3],
    pub sent: [Tally; 3],
    pub bytes_in: Tally,
    pub bytes_out: Tally,
    /// When the last frame came, in nanoseconds.
    pub heard: Tally,
}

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
    pub tallies: Box<[CachePadded<Tallies>]>,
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
            tallies: (0..config.workers).map(|_| CachePadded::default()).collect(),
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

    pub fn counters(&self) -> Counters {
        let sum = |of: &dyn Fn(&Tallies) -> &Tally| self.tallies.iter().map(|t| of(t).get()).sum();
        Counters {
            in_interests: sum(&|t| &t.received[Kind::Interest as usize]),
            in_data: sum(&|t| &t.received[Kind::Data as usize]),
            in_nacks: sum(&|t| &t.received[Kind::Nack as usize]),
            in_bytes: sum(&|t| &t.bytes_in),
            out_interests: sum(&|t| &t.sent[Kind::Interest as usize]),
            out_data: sum(&|t| &t.sent[Kind::Data as usize]),
            out_nacks: sum(&|t| &t.sent[Kind::Nack as usize]),
            out_bytes: sum(&|t| &t.bytes_out),
        }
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
            counters: self.counters(),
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
