//! The table of faces: who gets one, under which number, and who must make room.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ahash::AHashMap;
use crossbeam_channel::{Receiver, Sender};
use poolcache_devices::Peer;
use poolcache_tables::{FaceId, Instant};
use poolcache_wire::management::{FaceEventKind, FacePersistency};

use crate::control::{Connection, Device, Listener};
use crate::face::{Blueprint, Closed, Face, Link};
use crate::shared::{Command, Shared};
use crate::udp::Group;
use crate::{Counters, Error, FaceEvent, FaceOptions, FaceUri};

/// Lower numbers are reserved by NFD's management protocol.
const FIRST_NUMBER: u32 = 256;
/// With this many events or commands unread, no face is made.
const MAX_UNREAD: usize = 16_384;
/// How long a peer that has sent one frame, or has stopped reading, keeps its face in a full table.
const GRACE: Duration = Duration::from_secs(1);
/// How long a silent stranger does.
const QUIET: Duration = Duration::from_secs(60);
/// How long after a vain search for room the next is made.
const SEARCH_PAUSE: Duration = Duration::from_millis(10);

/// The limit that a face counts against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    LocalConnection,
    RemoteConnection,
    Peer,
    Created,
}

/// A sender at the UDP sockets with this index, or at the device with this serial number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum PeerKey {
    Udp(usize, SocketAddr),
    Device(usize, Peer),
}

#[derive(Debug)]
pub(crate) struct Registry {
    faces: BTreeMap<u32, (Arc<Face>, Class)>,
    peers: AHashMap<PeerKey, Arc<Face>>,
    closed: Closed,
    counts: [usize; 4],
    next_search: [Instant; 4],
    last_number: u32,
    /// How many faces each worker owns.
    owned: Vec<usize>,
    events: Sender<FaceEvent>,
    /// Whether anyone holds the receiver of `events`.
    heeded: bool,
    pub channels: Vec<FaceUri>,
    pub groups: Vec<Arc<Group>>,
    pub devices: Vec<Arc<Device>>,
    pub devices_opened: usize,
    pub listeners: Vec<Arc<Listener>>,
    /// Permanent faces without a connection: when to dial, and the pause that led to that.
    pub redials: Vec<(Arc<Face>, Instant, Duration)>,
}

impl Registry {
    pub fn new() -> (Self, Receiver<FaceEvent>) {
        let (events, receiver) = crossbeam_channel::unbounded();
        let registry = Self {
            faces: BTreeMap::new(),
            peers: AHashMap::new(),
            closed: Closed::default(),
            counts: [0; 4],
            next_search: [Instant::ZERO; 4],
            last_number: FIRST_NUMBER - 1,
            owned: Vec::new(),
            events,
            heeded: true,
            channels: Vec::new(),
            groups: Vec::new(),
            devices: Vec::new(),
            devices_opened: 0,
            listeners: Vec::new(),
            redials: Vec::new(),
        };
        (registry, receiver)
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
        self.iter().fold(self.closed.counters(), |sum, face| sum.plus(&face.tallies))
    }

    pub fn peer(&self, key: &PeerKey) -> Option<&Arc<Face>> {
        self.peers.get(key)
    }

    /// Makes a face. A stream without a `connection` starts down.
    pub fn add(
        &mut self,
        shared: &Shared,
        class: Class,
        plan: Blueprint,
        options: &FaceOptions,
        connection: Option<Connection>,
    ) -> Result<Arc<Face>, Error> {
        let now = shared.now();
        if !self.make_room(shared, class, now) {
            return Err(Error::TooManyFaces);
        }
        let is_stream = matches!(plan.link, Link::Stream);
        self.owned.resize(shared.workers.len(), 0);
        let owner = (0..self.owned.len()).min_by_key(|&i| self.owned[i]).filter(|_| is_stream);
        let face = Arc::new(Face::new(self.next_number(shared), plan, owner, &shared.config, now));
        face.configure(options)?;
        let must_connect = is_stream || matches!(face.link, Link::Device(_, Peer::Memif));
        face.up.store(!must_connect || connection.is_some(), Relaxed);

        self.counts[class as usize] += 1;
        if let Some(owner) = owner {
            self.owned[owner] += 1;
        }
        self.faces.insert(face.id.number(), (face.clone(), class));
        self.peers.extend(face.link.key().map(|key| (key, face.clone())));
        shared.directory.publish(&face);
        self.announce(shared, FaceEventKind::Created, &face, "");
        match (&face.link, owner.zip(connection)) {
            (Link::Udp(..), _) => {}
            (Link::Device(device, _), _) if class == Class::Created => {
                shared.workers[0].tell(Command::Report(device.serial))
            }
            (Link::Device(..), _) => {}
            (Link::Multicast(_), _) => shared.workers[0].tell(Command::Join(face.clone())),
            (Link::Stream, Some((owner, connection))) => {
                shared.workers[owner].tell(Command::Attach(face.clone(), connection));
            }
            (Link::Stream, None) => self.redial(shared, &face, Duration::ZERO),
        }
        Ok(face)
    }

    /// Numbers come round again only after all 2^29 have been used.
    fn next_number(&mut self, shared: &Shared) -> u32 {
        loop {
            let last = self.last_number;
            self.last_number = if last == FaceId::MAX_NUMBER { FIRST_NUMBER } else { last + 1 };
            if shared.directory.is_free(self.last_number) {
                return self.last_number;
            }
        }
    }

    /// In a full table the oldest expendable faces go, several at once to pay for the search.
    fn make_room(&mut self, shared: &Shared, class: Class, now: Instant) -> bool {
        let limits = &shared.config.limits;
        let limit = match class {
            Class::LocalConnection | Class::RemoteConnection => limits.connections,
            Class::Peer => limits.peers,
            Class::Created => limits.created,
        };
        let is_behind = self.heeded && self.events.len() >= MAX_UNREAD
            || shared.workers.iter().any(|desk| desk.commands.1.len() >= MAX_UNREAD);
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
            .filter(|(face, its_class)| *its_class == class && is_expendable(face, now))
            .map(|(face, _)| face.id)
            .take(limit.div_ceil(64))
            .collect();
        for &victim in &victims {
            self.remove(shared, victim, "it was not in use, and a new peer needed its place");
        }
        if victims.len() < limit.div_ceil(64) {
            self.next_search[class as usize] = now + SEARCH_PAUSE;
        }
        !victims.is_empty()
    }

    pub fn remove(&mut self, shared: &Shared, id: FaceId, cause: &str) -> bool {
        let Some((face, class)) = self.faces.remove(&id.number()) else { return false };
        shared.directory.withdraw(id);
        self.closed.add(face.tallies.clone());
        self.counts[class as usize] -= 1;
        if let Some(key) = face.link.key() {
            self.peers.remove(&key);
        }
        self.redials.retain(|(waiting, ..)| waiting.id != id);
        match face.owner {
            Some(owner) => {
                self.owned[owner] -= 1;
                shared.workers[owner].tell(Command::Remove(id));
            }
            None => shared.workers.iter().for_each(|desk| desk.tell(Command::Remove(id))),
        }
        self.announce(shared, FaceEventKind::Destroyed, &face, cause);
        if let Link::Device(device, _) = &face.link
            && (class == Class::Created || !face.is_on_demand())
        {
            self.close_if_unused(shared, device);
        }

        true
    }

    /// A stream has ended or could not be made: a permanent face dials after `pause`, others close.
    pub fn disconnected(&mut self, shared: &Shared, id: FaceId, cause: &str, pause: Duration) {
        let Some(face) = self.get(id.number()).cloned() else { return };
        if face.persistency.load() != FacePersistency::Permanent {
            self.remove(shared, id, cause);
            return;
        }
        if face.up.swap(false, Relaxed) {
            self.announce(shared, FaceEventKind::Down, &face, cause);
        }
        self.redial(shared, &face, pause);
    }

    fn redial(&mut self, shared: &Shared, face: &Arc<Face>, pause: Duration) {
        self.redials.push((face.clone(), shared.now() + pause, pause));
        shared.supervisor.ring();
    }

    pub fn reconnected(&mut self, shared: &Shared, face: &Arc<Face>, connection: Connection) {
        if let Some(owner) = self.get(face.id.number()).and_then(|face| face.owner) {
            *face.local_uri.lock() = connection.local_uri(&face.uri);
            face.up.store(true, Relaxed);
            shared.workers[owner].tell(Command::Attach(face.clone(), connection));
            self.announce(shared, FaceEventKind::Up, face, "");
        }
    }

    /// Tells the faces of a device that its link is up or down.
    pub fn set_link(&mut self, shared: &Shared, device: &Device, is_up: bool, cause: &str) {
        let (kind, cause) =
            if is_up { (FaceEventKind::Up, "") } else { (FaceEventKind::Down, cause) };
        for face in self.all() {
            if matches!(&face.link, Link::Device(its, _) if its.serial == device.serial)
                && face.up.swap(is_up, Relaxed) != is_up
            {
                self.announce(shared, kind, &face, cause);
            }
        }
    }

    fn announce(&mut self, shared: &Shared, kind: FaceEventKind, face: &Face, cause: &str) {
        let is_vital = matches!(kind, FaceEventKind::Created | FaceEventKind::Destroyed);
        if self.heeded && (is_vital || self.events.len() < MAX_UNREAD) {
            let event = FaceEvent { kind, face: shared.info(face), cause: cause.to_owned() };
            self.heeded = self.events.send(event).is_ok();
        }
    }
}

/// Whether an on-demand face shows no sign of a peer that uses it.
fn is_expendable(face: &Face, now: Instant) -> bool {
    let blocked_since = face.blocked_since.get();
    let is_stalled = blocked_since != 0 && now - Instant::from_nanos(blocked_since) > GRACE;
    let is_unused = match face.heard() {
        None => face.owner.is_some(),
        Some(_) if face.id.is_local() => false,
        Some(heard) => now - heard > if face.packets_in() < 2 { GRACE } else { QUIET },
    };
    face.is_on_demand() && (is_stalled || is_unused)
}
