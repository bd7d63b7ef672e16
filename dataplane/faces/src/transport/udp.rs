//! Received UDP datagrams: whose they are, and which peers get a socket of their own.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use ahash::AHashMap;
use poolcache_tables::{FaceId, Instant};
use poolcache_wire::frame_len;
use poolcache_wire::management::FacePersistency;

use super::Outlet;
use super::intake::{Batch, Intake, is_valid};
use super::precedence::Origin;
use super::sources::{Senders, Source};
use crate::face::{Blueprint, Face, Link};
use crate::registry::{Class, PeerKey};
use crate::sys::{Address, Buffers, Datagrams, Span, Token};
use crate::udp::Group;
use crate::{Datagram, FaceDrop, FaceOptions};

/// A peer that has sent this many packets gets a socket of its own. The kernel then queues its
/// datagrams apart, so it neither suffers from a flood at the shared socket nor causes one, and
/// sending to it needs no route look-up.
const BUSY_PACKETS: u64 = 8;
/// The most such sockets of one worker.
const MAX_PRIVATE: usize = 64;
/// A peer that is silent for this long gives its socket up to another.
const PRIVATE_IDLE: Duration = Duration::from_secs(10);
/// How long a worker does not try again after it has found no room for a peer or its socket.
const PAUSE: Duration = Duration::from_millis(10);

/// The peers that a worker has heard.
#[derive(Default)]
pub(super) struct Peers {
    faces: AHashMap<PeerKey, FaceId>,
    private: Vec<FaceId>,
    next_private: Instant,
}

impl Outlet {
    pub(super) fn listen(&mut self, group: Arc<Group>) -> io::Result<()> {
        let fd = group.sockets[self.worker].as_raw_fd();
        self.sources.add(fd, Source::Datagrams(Senders::Any(group), 0)).map(drop)
    }

    pub(super) fn join(&mut self, face: &Arc<Face>) -> io::Result<()> {
        let Link::Multicast(sockets) = &face.link else { return Ok(()) };
        self.open(face);
        let source = Source::Datagrams(Senders::Multicast(face.id), 0);
        let token = self.sources.add(sockets.receiver.as_raw_fd(), source)?;
        if let Some(track) = self.ports.track(face.id) {
            track.source = Some(token);
        }
        Ok(())
    }

    pub(super) fn read_datagrams(
        &mut self,
        token: Token,
        got: Datagrams,
        buffers: &Buffers,
        batch: &mut Batch,
    ) {
        let drops = &self.shared.workers[self.worker].drops;
        let Some(Source::Datagrams(senders, overflow)) = self.sources.get(token) else { return };
        if let Some(total) = got.overflow.filter(|total| total != overflow) {
            drops.add(
                FaceDrop::ReceiveOverflow,
                total.wrapping_sub(std::mem::replace(overflow, total)).into(),
            );
        }
        let bytes = buffers.get(got.span);
        let (id, wants_socket) = match senders {
            &mut Senders::Multicast(id) => (id, false),
            Senders::Any(group) | Senders::One { group, .. } => {
                match self.peers.faces.get(&PeerKey::Udp(group.index, got.from)) {
                    Some(&id) => (id, matches!(senders, Senders::Any(_))),
                    None => {
                        let group = group.clone();
                        let Some(id) = self.meet(&group, &got, bytes) else { return };
                        (id, false)
                    }
                }
            }
        };
        let Some(port) = self.ports.get(id) else { return };
        let face = &*port.face;
        if matches!(&face.link, Link::Multicast(sockets) if sockets.own == got.from) {
            return;
        }
        let mut intake = Intake::new(&self.shared, face, self.worker, self.now);
        let mut start = got.span.start;
        for datagram in each(bytes, got.segment) {
            if frame_len(datagram) != Ok(Some(datagram.len())) {
                let group =
                    if let Link::Udp(group, _) = &face.link { Some(&**group) } else { None };
                if let Some(reason) = set_aside(group, got.from, datagram) {
                    self.shared.workers[self.worker].drops.add(reason, 1);
                }
            } else {
                let span = Span { start, end: start + datagram.len() };
                intake.admit(datagram, |frame| batch.push(span, &frame));
            }
            start += datagram.len();
        }
        self.precedence.note(Origin::Socket(token), intake.finish());
        if wants_socket && self.now >= self.peers.next_private && face.packets_in() >= BUSY_PACKETS
        {
            self.give_socket(id);
        }
    }

    /// The face of a sender that this worker does not know. Only a valid frame makes a new one.
    #[cold]
    fn meet(&mut self, group: &Arc<Group>, got: &Datagrams, bytes: &[u8]) -> Option<FaceId> {
        let face = each(bytes, got.segment).any(is_valid).then(|| {
            self.face_of(PeerKey::Udp(group.index, got.from), || match group.accepts {
                true => Ok(Blueprint::udp(group, got.from, FacePersistency::OnDemand)),
                false => Err(FaceDrop::UnknownPeer),
            })
        });
        if let Some(Ok(id)) = face {
            return Some(id);
        }
        for datagram in each(bytes, got.segment) {
            match face {
                Some(Err(reason)) if is_valid(datagram) => self.count_drop(reason),
                _ => set_aside(Some(group), got.from, datagram)
                    .map_or((), |reason| self.count_drop(reason)),
            }
        }
        None
    }

    /// The face of a sender. If it has none, `plan` says what face to make, or why not.
    #[inline]
    pub(super) fn face_of(
        &mut self,
        key: PeerKey,
        plan: impl FnOnce() -> Result<Blueprint, FaceDrop>,
    ) -> Result<FaceId, FaceDrop> {
        if let Some(&id) = self.peers.faces.get(&key) {
            return Ok(id);
        }
        let mut registry = self.shared.registry.lock();
        let face = match registry.peer(&key) {
            Some(face) => face.clone(),
            None => registry
                .add(&self.shared, Class::Peer, plan()?, &FaceOptions::default(), None)
                .map_err(|_| FaceDrop::TooManyFaces)?,
        };
        drop(registry);
        self.open(&face);
        self.peers.faces.insert(key, face.id);
        Ok(face.id)
    }

    fn give_socket(&mut self, id: FaceId) {
        let Some(face) = self.ports.get(id).map(|port| &port.face) else { return };
        let Link::Udp(group, peer) = &face.link else { return };
        // A connected socket would also get the marked datagrams of a fellow member.
        if group.side.get().is_some() && !face.is_on_demand() {
            return;
        }
        let (group, peer) = (group.clone(), *peer);
        if self.ports.track(id).is_none_or(|track| track.source.is_some()) {
            return;
        }
        // What waits was addressed by the old socket, and must leave first.
        self.flush_trains();
        if self.peers.private.len() >= MAX_PRIVATE {
            self.reclaim_sockets();
        }
        let made = (self.peers.private.len() < MAX_PRIVATE).then(|| {
            let socket = group.connect(peer)?;
            let fd = socket.as_raw_fd();
            let source = Source::Datagrams(Senders::One { group, _socket: socket }, 0);
            self.sources.add(fd, source).map(|token| (fd, token))
        });
        match (made, self.ports.track(id)) {
            (Some(Ok((fd, token))), Some(track)) => {
                (track.fd, track.to, track.source) = (fd, None, Some(token));
                self.peers.private.push(id);
            }
            // The peer stays at the shared socket.
            _ => self.peers.next_private = self.now + PAUSE,
        }
    }

    #[cold]
    fn reclaim_sockets(&mut self) {
        for id in self.peers.private.clone() {
            let heard = self.ports.get(id).and_then(|port| port.face.heard());
            if heard.is_none_or(|heard| self.now - heard > PRIVATE_IDLE) {
                self.take_socket(id);
            }
        }
    }

    /// Stops reading the socket that a face has to itself. No train may be waiting.
    fn take_socket(&mut self, id: FaceId) {
        let Some(face) = self.ports.get(id).map(|port| port.face.clone()) else { return };
        let Some(track) = self.ports.track(id) else { return };
        let Some(token) = track.source.take() else { return };
        self.sources.remove(token);
        self.peers.private.retain(|&other| other != id);
        if let Link::Udp(group, peer) = &face.link {
            (track.fd, track.to) =
                (group.sockets[self.worker].as_raw_fd(), Some(Address::new(*peer)));
        }
    }

    pub(super) fn forget_peer(&mut self, id: FaceId) {
        if self.ports.track(id).is_some_and(|track| track.source.is_some() || track.to.is_none()) {
            self.flush_trains();
            self.take_socket(id);
        }
        if let Some(key) = self.ports.get(id).and_then(|port| port.face.link.key())
            && self.peers.faces.get(&key) == Some(&id)
        {
            self.peers.faces.remove(&key);
        }
    }
}

/// The datagrams that offload has joined. An empty one is one.
#[inline]
fn each(bytes: &[u8], segment: usize) -> impl Iterator<Item = &[u8]> {
    bytes.chunks(segment).chain(bytes.is_empty().then_some(bytes))
}

/// Passes a datagram that is no frame to the side channel, or says why it is dropped. The kernel
/// steers marked datagrams past the workers, but for those of a peer with its own socket.
#[cold]
fn set_aside(group: Option<&Group>, from: SocketAddr, datagram: &[u8]) -> Option<FaceDrop> {
    match group.and_then(|group| group.side.get()) {
        Some((marker, channel)) if datagram.first() == Some(marker) => channel
            .try_send(Datagram { from, bytes: datagram.to_vec() })
            .err()
            .map(|_| FaceDrop::SideChannelFull),
        _ => Some(FaceDrop::Malformed),
    }
}
