//! The transport of UDP unicast and multicast faces. It finds the face of each received datagram,
//! gives busy peers a connected socket, and sends in GSO batches.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use poolcache_tables::{FaceId, Instant};
use poolcache_wire::frame_len;
use poolcache_wire::management::FacePersistency;

use super::gso::{Destination, GsoBatches};
use super::interface::{OutgoingFrame, ReceivedFrames, Transport};
use crate::channel::udp::UdpChannel;
use crate::face::{Face, FaceSpec, PeerKey, TransportKind};
use crate::link_service::ingress::{Ingress, is_valid};
use crate::shared::Shared;
use crate::sys::{Address, Buffers, Datagrams, Span, Token};
use crate::worker::{FaceMap, Origin, Senders, Source, Worker};
use crate::{Datagram, FaceDrop};

/// A peer that has sent this many packets gets a connected socket of its own. The kernel then queues
/// its datagrams apart, so it neither suffers from a flood at the shared socket nor causes one, and
/// sending to it needs no route look-up.
const BUSY_PACKETS: u64 = 8;
/// The most connected sockets of one worker.
const MAX_CONNECTED: usize = 64;
/// A peer that is silent for this long gives its socket up to another.
const CONNECTED_IDLE: Duration = Duration::from_secs(10);
/// How long a worker waits before it tries again to make a connected socket.
const CONNECT_BACKOFF: Duration = Duration::from_millis(10);

pub(crate) struct UdpTransport {
    destinations: FaceMap<Destination>,
    batches: GsoBatches,
    /// The unicast faces that have a connected socket.
    connected: Vec<FaceId>,
    next_connect: Instant,
}

impl Transport for UdpTransport {
    fn open(&mut self, worker: &mut Worker, face: &Arc<Face>) {
        match self.destinations.occupant(face.id) {
            Some(id) if id == face.id => return,
            Some(removed) => self.close(worker, removed),
            None => {}
        }
        let (fd, to) = match &face.transport {
            TransportKind::Udp(channel, peer) => {
                (channel.sockets[worker.index].as_raw_fd(), Some(Address::new(*peer)))
            }
            TransportKind::Multicast(sockets) => (sockets.sender.as_raw_fd(), None),
            _ => return,
        };
        let offload = worker.shared.config.udp_offload;
        self.destinations.insert(face.id, Destination::new(face.clone(), fd, to, offload));
    }

    fn close(&mut self, worker: &mut Worker, face: FaceId) {
        // A connected socket closes with its face, so the batches that name it must leave first.
        if self.destinations.get(face).is_some_and(|destination| destination.to.is_none()) {
            self.flush(worker);
            self.disconnect(worker, face);
        }
        self.destinations.remove(face);
    }

    #[inline(always)]
    fn backlog(&self, face: FaceId) -> Option<usize> {
        self.destinations.get(face).map(|destination| destination.backlog)
    }

    #[inline(always)]
    fn send(&mut self, worker: &mut Worker, face: &Face, frame: OutgoingFrame<'_>) -> bool {
        let Some(destination) = self.destinations.get_mut(face.id) else {
            worker.count_drops(FaceDrop::NoFace, 1);
            return false;
        };
        let out = self.batches.append(face.id, destination, frame.len);
        frame.write_head(out.tail());
        out.put(frame.payload);
        true
    }

    #[inline(always)]
    fn flush_if_full(&mut self, worker: &mut Worker) {
        if self.batches.is_full() {
            self.flush(worker);
        }
    }

    fn flush(&mut self, worker: &mut Worker) {
        let drops = &worker.shared.workers[worker.index].drops;
        self.batches.send(&mut worker.sender, &mut self.destinations, drops, worker.now);
    }

    fn return_lent(&mut self, worker: &mut Worker, min_bytes: usize) {
        if self.batches.lent() >= min_bytes {
            self.flush(worker);
        }
        self.batches.copy_lent();
    }
}

impl UdpTransport {
    pub fn new(shared: &Shared) -> Self {
        Self {
            destinations: FaceMap::new(shared),
            batches: GsoBatches::default(),
            connected: Vec::new(),
            next_connect: Instant::ZERO,
        }
    }

    /// Starts reading this worker's socket of a channel.
    pub fn listen(&mut self, worker: &mut Worker, channel: Arc<UdpChannel>) -> io::Result<()> {
        let fd = channel.sockets[worker.index].as_raw_fd();
        worker.poller.add(fd, Source::Datagrams(Senders::Any(channel), 0)).map(drop)
    }

    /// Starts reading a multicast face that is open.
    pub fn join(&mut self, worker: &mut Worker, face: &Arc<Face>) -> io::Result<()> {
        let TransportKind::Multicast(sockets) = &face.transport else { return Ok(()) };
        let source = Source::Datagrams(Senders::Multicast(face.id), 0);
        let token = worker.poller.add(sockets.receiver.as_raw_fd(), source)?;
        if let Some(destination) = self.destinations.get_mut(face.id) {
            destination.source = Some(token);
        }
        Ok(())
    }

    pub fn receive(
        &mut self,
        worker: &mut Worker,
        token: Token,
        datagrams: Datagrams,
        buffers: &Buffers,
        received: &mut ReceivedFrames,
    ) {
        let Datagrams { span, from, segment, .. } = datagrams;
        let Some(Source::Datagrams(senders, overflow)) = worker.poller.get(token) else { return };
        if let Some(total) = datagrams.overflow.filter(|total| total != overflow) {
            let count = total.wrapping_sub(std::mem::replace(overflow, total));
            worker.shared.workers[worker.index].drops.add(FaceDrop::ReceiveOverflow, count.into());
        }
        let bytes = buffers.get(span);
        let found;
        let (face, is_at_shared_socket) = match senders {
            &mut Senders::Multicast(id) => {
                let Some(Destination { face, .. }) = self.destinations.get(id) else { return };
                if matches!(&face.transport, TransportKind::Multicast(its) if its.own == from) {
                    return;
                }
                (face, false)
            }
            Senders::Any(channel) | Senders::One { channel, .. } => {
                match worker.peers.get(&PeerKey::Udp(channel.index, from)) {
                    Some(face) => (face, matches!(senders, Senders::Any(_))),
                    None => {
                        let channel = channel.clone();
                        let Some(face) = accept_peer(worker, &channel, &datagrams, bytes) else {
                            return;
                        };
                        self.open(worker, &face);
                        found = face;
                        (&found, false)
                    }
                }
            }
        };
        let mut ingress = Ingress::new(worker, face);
        let mut start = span.start;
        for datagram in segments(bytes, segment) {
            if frame_len(datagram) == Ok(Some(datagram.len())) {
                let span = Span { start, end: start + datagram.len() };
                ingress.admit(datagram, |frame| received.push(span, &frame));
            } else if let TransportKind::Udp(channel, _) = &face.transport {
                divert_or_drop(worker, channel, from, datagram);
            } else {
                worker.count_drops(FaceDrop::Malformed, 1);
            }
            start += datagram.len();
        }
        let counts = ingress.finish();
        worker.overload.record(Origin::Socket(token), counts);
        if is_at_shared_socket
            && worker.now >= self.next_connect
            && face.packets_in() >= BUSY_PACKETS
        {
            self.connect(worker, face.id);
        }
    }

    /// Gives a busy peer a connected socket, if it has none and there is room for one.
    fn connect(&mut self, worker: &mut Worker, id: FaceId) {
        let Some(Destination { face, source: None, .. }) = self.destinations.get(id) else {
            return;
        };
        let TransportKind::Udp(channel, peer) = &face.transport else { return };
        // A connected socket would also get the side channel's datagrams of a fellow pool member.
        if channel.side_channel.get().is_some() && !face.is_on_demand() {
            return;
        }
        let (channel, peer) = (channel.clone(), *peer);
        // The waiting batches name the old socket, and must leave first.
        self.flush(worker);
        if self.connected.len() >= MAX_CONNECTED {
            self.disconnect_idle(worker);
        }
        let made = (self.connected.len() < MAX_CONNECTED).then(|| {
            let socket = channel.connect(peer)?;
            let fd = socket.as_raw_fd();
            let source = Source::Datagrams(Senders::One { channel, _socket: socket }, 0);
            worker.poller.add(fd, source).map(|token| (fd, token))
        });
        match (made, self.destinations.get_mut(id)) {
            (Some(Ok((fd, token))), Some(destination)) => {
                (destination.fd, destination.to, destination.source) = (fd, None, Some(token));
                self.connected.push(id);
            }
            // The peer stays at the shared socket.
            _ => self.next_connect = worker.now + CONNECT_BACKOFF,
        }
    }

    #[cold]
    fn disconnect_idle(&mut self, worker: &mut Worker) {
        for id in self.connected.clone() {
            let last = self.destinations.get(id).and_then(|to| to.face.last_received());
            if last.is_none_or(|last| worker.now - last > CONNECTED_IDLE) {
                self.disconnect(worker, id);
            }
        }
    }

    /// Stops reading the socket that a face has to itself. No batch may be waiting.
    fn disconnect(&mut self, worker: &mut Worker, id: FaceId) {
        let Some(destination) = self.destinations.get_mut(id) else { return };
        let Some(token) = destination.source.take() else { return };
        worker.poller.remove(token);
        self.connected.retain(|&other| other != id);
        if let TransportKind::Udp(channel, peer) = &destination.face.transport {
            destination.fd = channel.sockets[worker.index].as_raw_fd();
            destination.to = Some(Address::new(*peer));
        }
    }
}

/// The face of a sender that this worker does not know. Only a valid frame makes a new one.
#[cold]
fn accept_peer(
    worker: &mut Worker,
    channel: &Arc<UdpChannel>,
    &Datagrams { from, segment, .. }: &Datagrams,
    bytes: &[u8],
) -> Option<Arc<Face>> {
    let face = segments(bytes, segment).any(is_valid).then(|| {
        worker.face_of_peer(PeerKey::Udp(channel.index, from), || match channel.accepts {
            true => Ok(FaceSpec::udp(channel, from, FacePersistency::OnDemand)),
            false => Err(FaceDrop::UnknownPeer),
        })
    });
    if let Some(Ok(face)) = face {
        return Some(face);
    }
    for datagram in segments(bytes, segment) {
        match face {
            Some(Err(reason)) if is_valid(datagram) => worker.count_drops(reason, 1),
            _ => divert_or_drop(worker, channel, from, datagram),
        }
    }
    None
}

/// The datagrams that receive offload has joined. An empty buffer is one empty datagram.
#[inline]
fn segments(bytes: &[u8], segment: usize) -> impl Iterator<Item = &[u8]> {
    bytes.chunks(segment).chain(bytes.is_empty().then_some(bytes))
}

/// Passes a datagram that is no frame to the side channel, or counts its drop. The kernel steers the
/// side channel's datagrams past the workers, except those of a peer with a connected socket.
#[cold]
fn divert_or_drop(worker: &Worker, channel: &UdpChannel, from: SocketAddr, datagram: &[u8]) {
    match channel.side_channel.get() {
        Some((marker, queue)) if datagram.first() == Some(marker) => {
            if queue.try_send(Datagram { from, bytes: datagram.to_vec() }).is_err() {
                worker.count_drops(FaceDrop::SideChannelFull, 1);
            }
        }
        _ => worker.count_drops(FaceDrop::Malformed, 1),
    }
}
