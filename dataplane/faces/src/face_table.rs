//! The table of all faces: it numbers new faces, evicts unused ones when full, and reports events.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ahash::AHashMap;
use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;
use poolcache_devices::Peer;
use poolcache_tables::{FaceId, Instant};
use poolcache_wire::management::{FaceEventKind, FacePersistency};

use crate::channel::connection::Connection;
use crate::channel::device::Device;
use crate::channel::listener::Listener;
use crate::channel::udp::UdpChannel;
use crate::face::{ClosedFaceCounters, Face, FaceSpec, PeerKey, TransportKind};
use crate::shared::{Command, Shared};
use crate::{Config, Counters, Error, FaceEvent, FaceOptions, FaceUri, ManagementPacket};

/// Lower numbers are reserved by NFD's management protocol.
const FIRST_NUMBER: u32 = 256;
/// With this many events or commands unread, no face is made.
const MAX_UNREAD: usize = 16_384;
/// How long a peer that has sent one frame, or has stopped reading, keeps its face in a full table.
const EVICTION_GRACE: Duration = Duration::from_secs(1);
/// How long a silent non-local peer keeps its face in a full table.
const EVICTION_IDLE: Duration = Duration::from_secs(60);
/// The pause after a search that found too few faces to evict.
const SEARCH_PAUSE: Duration = Duration::from_millis(10);

/// The limit that a face counts against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FaceClass {
    LocalConnection,
    RemoteConnection,
    Peer,
    Created,
}

/// Everything that the control plane and the workers have in common.
#[derive(Debug)]
pub(crate) struct FaceSystem {
    pub shared: Arc<Shared>,
    /// Workers take this lock only for a new peer, a lost one, and a packet to management.
    pub table: Mutex<FaceTable>,
    /// Held while a device is opened.
    pub opening: Mutex<()>,
}

impl FaceSystem {
    pub fn new(
        config: Config,
    ) -> io::Result<(Arc<Self>, Receiver<FaceEvent>, Receiver<ManagementPacket>)> {
        let (shared, management) = Shared::new(config)?;
        let shared = Arc::new(shared);
        let (table, events) = FaceTable::new(shared.clone());
        let system = Self { shared, table: Mutex::new(table), opening: Mutex::new(()) };
        Ok((Arc::new(system), events, management))
    }

    pub fn face(&self, number: u64) -> Option<Arc<Face>> {
        self.table.lock().get(number.try_into().ok()?).cloned()
    }
}

#[derive(Debug)]
pub(crate) struct FaceTable {
    shared: Arc<Shared>,
    faces: BTreeMap<u32, (Arc<Face>, FaceClass)>,
    peers: AHashMap<PeerKey, Arc<Face>>,
    closed: ClosedFaceCounters,
    counts: [usize; 4],
    next_search: [Instant; 4],
    last_number: u32,
    /// How many faces each worker owns.
    owned: Vec<usize>,
    events: Sender<FaceEvent>,
    /// Whether anyone holds the receiver of `events`.
    has_subscriber: bool,
    /// Every address that is listened on.
    pub channels: Vec<FaceUri>,
    pub udp_channels: Vec<Arc<UdpChannel>>,
    pub devices: Vec<Arc<Device>>,
    pub devices_opened: usize,
    pub listeners: Vec<Arc<Listener>>,
    /// Permanent faces without a connection: when to dial, and the pause that led to that.
    pub redials: Vec<(Arc<Face>, Instant, Duration)>,
}

impl FaceTable {
    fn new(shared: Arc<Shared>) -> (Self, Receiver<FaceEvent>) {
        let (events, receiver) = crossbeam_channel::unbounded();
        let table = Self {
            owned: vec![0; shared.workers.len()],
            shared,
            faces: BTreeMap::new(),
            peers: AHashMap::new(),
            closed: ClosedFaceCounters::default(),
            counts: [0; 4],
            next_search: [Instant::ZERO; 4],
            last_number: FIRST_NUMBER - 1,
            events,
            has_subscriber: true,
            channels: Vec::new(),
            udp_channels: Vec::new(),
            devices: Vec::new(),
            devices_opened: 0,
            listeners: Vec::new(),
            redials: Vec::new(),
        };
        (table, receiver)
    }

    pub fn len(&self) -> usize {
        self.faces.len()
    }

    pub fn get(&self, number: u32) -> Option<&Arc<Face>> {
        self.faces.get(&number).map(|(face, _)| face)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Face>> {
        self.faces.values().map(|(face, _)| face)
    }

    pub fn all(&self) -> Vec<Arc<Face>> {
        self.iter().cloned().collect()
    }

    /// What all faces have carried, closed ones included.
    pub fn carried(&self) -> Counters {
        self.iter().fold(self.closed.counters(), |sum, face| sum.plus(&face.counters))
    }

    pub fn peer(&self, key: &PeerKey) -> Option<&Arc<Face>> {
        self.peers.get(key)
    }

    /// Makes a face. A stream without a `connection` starts down.
    pub fn add(
        &mut self,
        class: FaceClass,
        spec: FaceSpec,
        options: &FaceOptions,
        connection: Option<Connection>,
    ) -> Result<Arc<Face>, Error> {
        let now = self.shared.now();
        if !self.make_room(class, now) {
            return Err(Error::TooManyFaces);
        }
        let is_stream = matches!(spec.transport, TransportKind::Stream);
        let owner = (0..self.owned.len()).min_by_key(|&i| self.owned[i]).filter(|_| is_stream);
        let face = Arc::new(Face::new(self.next_number(), spec, owner, &self.shared.config, now));
        face.configure(options)?;
        let must_connect =
            is_stream || matches!(face.transport, TransportKind::Device(_, Peer::Memif));
        face.up.store(!must_connect || connection.is_some(), Relaxed);

        self.counts[class as usize] += 1;
        if let Some(owner) = owner {
            self.owned[owner] += 1;
        }
        self.faces.insert(face.id.number(), (face.clone(), class));
        self.peers.extend(face.transport.key().map(|key| (key, face.clone())));
        self.shared.directory.publish(&face);
        self.emit_event(FaceEventKind::Created, &face, "");
        match (&face.transport, owner.zip(connection)) {
            (TransportKind::Udp(..), _) => {}
            (TransportKind::Device(device, _), _) if class == FaceClass::Created => {
                self.shared.workers[0].send(Command::ReportLink(device.serial))
            }
            (TransportKind::Device(..), _) => {}
            (TransportKind::Multicast(_), _) => {
                self.shared.workers[0].send(Command::JoinMulticast(face.clone()))
            }
            (TransportKind::Stream, Some((owner, connection))) => {
                self.shared.workers[owner].send(Command::AttachStream(face.clone(), connection));
            }
            (TransportKind::Stream, None) => self.redial(&face, Duration::ZERO),
        }
        Ok(face)
    }

    /// Face numbers are reused only after all 2^29 have been used.
    fn next_number(&mut self) -> u32 {
        loop {
            let last = self.last_number;
            self.last_number = if last == FaceId::MAX_NUMBER { FIRST_NUMBER } else { last + 1 };
            if self.shared.directory.is_free(self.last_number) {
                return self.last_number;
            }
        }
    }

    /// Whether a face of `class` may be added. In a full table the oldest evictable faces are removed,
    /// several at once to amortise the search.
    fn make_room(&mut self, class: FaceClass, now: Instant) -> bool {
        let limits = &self.shared.config.limits;
        let limit = match class {
            FaceClass::LocalConnection | FaceClass::RemoteConnection => limits.connections,
            FaceClass::Peer => limits.peers,
            FaceClass::Created => limits.created,
        };
        let is_behind = self.has_subscriber && self.events.len() >= MAX_UNREAD
            || self.shared.workers.iter().any(|inbox| inbox.commands.1.len() >= MAX_UNREAD);
        if is_behind {
            return false;
        }
        if self.counts[class as usize] < limit {
            return true;
        }
        if now < self.next_search[class as usize] {
            return false;
        }
        let victims: Vec<FaceId> = (self.faces.values())
            .filter(|(face, its_class)| *its_class == class && is_evictable(face, now))
            .map(|(face, _)| face.id)
            .take(limit.div_ceil(64))
            .collect();
        for &victim in &victims {
            self.remove(victim, "it was not in use, and a new peer needed its place");
        }
        if victims.len() < limit.div_ceil(64) {
            self.next_search[class as usize] = now + SEARCH_PAUSE;
        }
        !victims.is_empty()
    }

    pub fn remove(&mut self, id: FaceId, cause: &str) -> bool {
        let Some((face, class)) = self.faces.remove(&id.number()) else { return false };
        self.shared.directory.withdraw(id);
        self.closed.add(face.counters.clone());
        self.counts[class as usize] -= 1;
        if let Some(key) = face.transport.key() {
            self.peers.remove(&key);
        }
        self.redials.retain(|(waiting, ..)| waiting.id != id);
        match face.owner {
            Some(owner) => {
                self.owned[owner] -= 1;
                self.shared.workers[owner].send(Command::RemoveFace(id));
            }
            None => {
                self.shared.workers.iter().for_each(|inbox| inbox.send(Command::RemoveFace(id)))
            }
        }
        self.emit_event(FaceEventKind::Destroyed, &face, cause);
        if let TransportKind::Device(device, _) = &face.transport
            && (class == FaceClass::Created || !face.is_on_demand())
        {
            self.close_if_unused(device);
        }

        true
    }

    /// Closes a device, and its on-demand faces, if no other face is left on it.
    pub fn close_if_unused(&mut self, device: &Arc<Device>) {
        if self.iter().any(|face| face.transport.is_on(device) && !face.is_on_demand()) {
            return;
        }
        self.devices.retain(|open| open.serial != device.serial);
        self.channels
            .retain(|channel| !matches!(channel, FaceUri::Device(uri) if *uri == device.uri));
        for face in self.all().iter().filter(|face| face.transport.is_on(device)) {
            self.remove(face.id, "its device was closed");
        }
        device.accepts.store(false, Relaxed);
        self.shared
            .workers
            .iter()
            .for_each(|inbox| inbox.send(Command::CloseDevice(device.serial)));
    }

    /// A stream has ended or could not be made: a permanent face dials after `pause`, others close.
    pub fn disconnected(&mut self, id: FaceId, cause: &str, pause: Duration) {
        let Some(face) = self.get(id.number()).cloned() else { return };
        if face.persistency.load() != FacePersistency::Permanent {
            self.remove(id, cause);
            return;
        }
        if face.up.swap(false, Relaxed) {
            self.emit_event(FaceEventKind::Down, &face, cause);
        }
        self.redial(&face, pause);
    }

    fn redial(&mut self, face: &Arc<Face>, pause: Duration) {
        self.redials.push((face.clone(), self.shared.now() + pause, pause));
        self.shared.supervisor.unpark();
    }

    pub fn reconnected(&mut self, face: &Arc<Face>, connection: Connection) {
        if let Some(owner) = self.get(face.id.number()).and_then(|face| face.owner) {
            *face.local_uri.lock() = connection.local_uri(&face.uri);
            face.up.store(true, Relaxed);
            self.shared.workers[owner].send(Command::AttachStream(face.clone(), connection));
            self.emit_event(FaceEventKind::Up, face, "");
        }
    }

    /// Tells the faces of a device that its link is up or down.
    pub fn set_link(&mut self, device: &Device, is_up: bool, cause: &str) {
        let (kind, cause) =
            if is_up { (FaceEventKind::Up, "") } else { (FaceEventKind::Down, cause) };
        for face in self.all() {
            if face.transport.is_on(device) && face.up.swap(is_up, Relaxed) != is_up {
                self.emit_event(kind, &face, cause);
            }
        }
    }

    fn emit_event(&mut self, kind: FaceEventKind, face: &Face, cause: &str) {
        let is_mandatory = matches!(kind, FaceEventKind::Created | FaceEventKind::Destroyed);
        if self.has_subscriber && (is_mandatory || self.events.len() < MAX_UNREAD) {
            let event = FaceEvent { kind, face: self.shared.info(face), cause: cause.to_owned() };
            self.has_subscriber = self.events.send(event).is_ok();
        }
    }
}

/// Whether an on-demand face shows no sign of a peer that uses it.
fn is_evictable(face: &Face, now: Instant) -> bool {
    let blocked_since = face.blocked_since.get();
    let is_stalled =
        blocked_since != 0 && now - Instant::from_nanos(blocked_since) > EVICTION_GRACE;
    let is_unused = match face.last_received() {
        None => face.owner.is_some(),
        Some(_) if face.id.is_local() => false,
        Some(last_received) => {
            now - last_received > if face.packets_in() < 2 { EVICTION_GRACE } else { EVICTION_IDLE }
        }
    };
    face.is_on_demand() && (is_stalled || is_unused)
}
