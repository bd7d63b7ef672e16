//! The engine's way out: link fields, fragmentation, and the choice of queue.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use poolcache_dataplane::{Output, Recall};
use poolcache_tables::{FaceId, Instant};
use poolcache_wire::{Fragmenter, Kind, LinkHeader, MAX_FRAME, MAX_PACKET};

use super::datagrams::Peers;
use super::intake::Batch;
use super::loans::Loans;
use super::port::{Port, Ports, Way};
use super::precedence::Precedence;
use super::rings::Rings;
use super::sources::{Source, Sources};
use super::streams::Streams;
use super::trains::Trains;
use crate::FaceDrop;
use crate::face::Face;
use crate::shared::{Command, Desk, Shared};
use crate::sys::{Buffers, Completion, Outcome, Payload, Sender};

/// Where a worker sends. Frames wait here until [`flush`](crate::Reactor::flush), or until there
/// are enough to be worth a system call.
pub struct Outlet {
    pub(super) sources: Sources,
    pub(super) shared: Arc<Shared>,
    pub(super) worker: usize,
    pub(super) now: Instant,
    pub(super) ports: Ports,
    pub(super) peers: Peers,
    pub(super) streams: Streams,
    pub(super) rings: Rings,
    pub(super) sender: Sender,
    pub(super) precedence: Precedence,
    pub(super) trains: Trains,
    pub(super) loans: Loans,
    fragmenter: Fragmenter,
    /// Why a socket that this worker was given cannot be read; the next poll returns it.
    failure: Option<io::Error>,
}

impl Output for Outlet {
    #[inline]
    fn send(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        if !self.send_bare(face, header, packet)
            && let Err(reason) = self.try_send(face, header, Payload::passing(packet), from)
        {
            self.count_drop(reason);
        }
    }

    #[allow(unsafe_code)]
    #[inline(always)]
    unsafe fn lend(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        if self.send_bare(face, header, packet) {
            return;
        }
        // SAFETY: it lasts until a recall, which leaves no loan in any queue or train.
        let packet = unsafe { Payload::lent(packet) };
        if packet.is_lent() {
            self.loans.any = true;
            self.loans.from_cache |= from == FaceId::CONTENT_STORE;
        }
        if let Err(reason) = self.try_send(face, header, packet, from) {
            self.count_drop(reason);
        }
    }

    #[inline]
    fn recall(&mut self, which: Recall) {
        self.end_loans(which);
    }

    #[inline]
    fn other_worker_for(&self, face: FaceId) -> Option<usize> {
        let (_, owner) = self.shared.directory.find(face.number())?;
        owner.filter(|&owner| owner != self.worker)
    }
}

impl Outlet {
    pub(super) fn new(shared: Arc<Shared>, worker: usize) -> io::Result<Self> {
        let mut sources = Sources::new(shared.config.io)?;
        sources.add(shared.workers[worker].bell.as_raw_fd(), Source::Signal)?;
        Ok(Self {
            sources,
            worker,
            now: shared.now(),
            ports: Ports::new(&shared),
            peers: Peers::default(),
            streams: Streams::default(),
            rings: Rings::default(),
            sender: Sender::new(shared.config.io)?,
            precedence: Precedence::default(),
            trains: Trains::default(),
            loans: Loans::default(),
            // Workers share an address, and so do the members of a multicast group.
            fragmenter: Fragmenter::new(ahash::RandomState::new().hash_one(worker)),
            failure: None,
            shared,
        })
    }

    #[inline]
    pub(super) fn desk(&self) -> &Desk {
        &self.shared.workers[self.worker]
    }

    pub(super) fn count_drop(&self, reason: FaceDrop) {
        self.desk().drops.add(reason, 1);
    }

    fn try_send(
        &mut self,
        id: FaceId,
        header: &LinkHeader<'_>,
        payload: Payload<'_>,
        from: FaceId,
    ) -> Result<(), FaceDrop> {
        let packet = payload.bytes();
        let Some(Port { face, way, marker, .. }) = self.ports.get(id) else {
            return self.send_to_stranger(id, header, payload, from);
        };
        let backlog = match way {
            Way::Datagrams(track) => track.backlog,
            Way::Ring(..) => 0,
            Way::Stream(stream) if stream.is_open() => stream.backlog(),
            Way::Down if self.shared.directory.find(id.number()).is_none() => {
                return Err(FaceDrop::NoFace);
            }
            Way::Down if face.up.load(Relaxed) => {
                return self.send_once_attached(id, header, payload, from);
            }
            _ => return Err(FaceDrop::FaceDown),
        };
        let (marks, local_fields) =
            (marker.marks(face, backlog, self.now), face.local_fields.load(Relaxed));
        let amended;
        let mut header = header;
        let mut len = header.frame_len(packet.len());
        if marks || local_fields || len > MAX_PACKET {
            amended =
                amend(header, packet.len(), marks, local_fields.then_some(from), id.is_local());
            (header, len) = (&amended, amended.frame_len(packet.len()));
        }
        if len > MAX_FRAME {
            return Err(FaceDrop::SendFailed);
        }
        if let Some(rate) = self.shared.config.rate_limit.bytes_out
            && face.is_stranger()
            && !face.send_bucket.take(len, rate, self.now)
        {
            return Err(FaceDrop::SendRate);
        }
        match way {
            Way::Datagrams(track) => {
                let mtu = face.mtu.load(Relaxed);
                if len <= mtu {
                    let train = self.trains.board(id, track, len);
                    header.encode_head(packet.len(), train.tail());
                    train.put(payload);
                } else {
                    len = 0;
                    self.fragmenter.split(header, packet, mtu, |head, piece| {
                        len += head.len() + piece.len();
                        let train = self.trains.board(id, track, head.len() + piece.len());
                        train.put(Payload::passing(head));
                        train.put(payload.piece(piece));
                    });
                }
                count_sent(face, self.worker, &mut self.precedence, header, packet, len);
                if self.trains.is_full() {
                    self.flush_trains();
                }
            }
            Way::Ring(serial, peer) => {
                let (tx, head) = self.rings.transmitter(*serial).ok_or(FaceDrop::NoFace)?;
                let mtu = face.mtu.load(Relaxed);
                // The device counts what it refuses.
                let mut is_sent = true;
                if len <= mtu {
                    head.clear();
                    header.encode_head(packet.len(), head);
                    is_sent = tx.send(peer, head, packet).is_ok();
                } else {
                    len = 0;
                    self.fragmenter.split(header, packet, mtu, |head, piece| {
                        len += head.len() + piece.len();
                        is_sent = is_sent && tx.send(peer, head, piece).is_ok();
                    });
                }
                if is_sent {
                    count_sent(face, self.worker, &mut self.precedence, header, packet, len);
                }
            }
            Way::Stream(stream) if stream.has_room(len) => {
                self.streams.push(id, stream, header, payload, len);
                count_sent(face, self.worker, &mut self.precedence, header, packet, len);
            }
            _ => {
                let port = if self.make_room(id, len) { self.ports.get(id) } else { None };
                let Some(Port { face, way: Way::Stream(stream), .. }) = port else {
                    return Err(FaceDrop::QueueFull);
                };
                self.streams.push(id, stream, header, payload, len);
                count_sent(face, self.worker, &mut self.precedence, header, packet, len);
            }
        }
        Ok(())
    }

    /// Sends on a face that has no port here: management, one that is new to this worker, or none.
    #[cold]
    // Inlined, it would make a loop of `try_send`, whose preamble every packet pays for.
    #[inline(never)]
    fn send_to_stranger(
        &mut self,
        id: FaceId,
        header: &LinkHeader<'_>,
        payload: Payload<'_>,
        from: FaceId,
    ) -> Result<(), FaceDrop> {
        if id == FaceId::MANAGEMENT {
            let packet = payload.bytes();
            // Not by its port, which a stream has on one worker only.
            let face = self.shared.face(from.number().into());
            if !self.shared.mailbox.post(from, face, header, packet) {
                return Err(FaceDrop::ManagementFull);
            }
            self.shared.management[self.worker].count_sent(Kind::of(header, packet), packet.len());
            return Ok(());
        }
        if self.adopt(id) {
            self.try_send(id, header, payload, from)
        } else {
            Err(FaceDrop::NoFace)
        }
    }

    /// Makes sure that a face has a port, if it exists and this worker can send on it.
    fn adopt(&mut self, id: FaceId) -> bool {
        let is_mine = |(found, owner): (_, Option<_>)| {
            found == id && owner.is_none_or(|owner| owner == self.worker)
        };
        if self.ports.get(id).is_none()
            && self.shared.directory.find(id.number()).is_some_and(is_mine)
            && let Some(face) = self.shared.face(id.number().into())
        {
            self.open(&face);
            // Its connection or its device may still be among the orders.
            self.obey();
        }
        self.ports.get(id).is_some()
    }

    pub(super) fn open(&mut self, face: &Arc<Face>) -> &mut Port {
        // A face that has taken another's place may be met before the order to forget that one.
        if let Some(old) = self.ports.occupant(face.id).filter(|&old| old != face.id) {
            self.forget(old);
        }
        self.ports.open(face, self.worker, self.shared.config.udp_offload)
    }

    fn forget(&mut self, id: FaceId) {
        self.detach(id);
        self.forget_peer(id);
        self.ports.take(id);
    }

    /// Takes the connection of a face that is up, which is on its way, and sends on it.
    #[cold]
    #[inline(never)]
    fn send_once_attached(
        &mut self,
        id: FaceId,
        header: &LinkHeader<'_>,
        payload: Payload<'_>,
        from: FaceId,
    ) -> Result<(), FaceDrop> {
        // The order is sent under this lock.
        drop(self.shared.registry.lock());
        self.obey();
        self.ports.stream(id).ok_or(FaceDrop::FaceDown)?;
        self.try_send(id, header, payload, from)
    }

    pub(super) fn obey(&mut self) {
        for _ in 0..self.desk().commands.1.len() {
            let outcome = match self.desk().commands.1.try_recv() {
                Ok(Command::Listen(group)) => self.listen(group),
                Ok(Command::Join(face)) if self.exists(&face) => self.join(&face),
                Ok(Command::Attach(face, connection)) if self.exists(&face) => {
                    self.attach(&face, connection);
                    Ok(())
                }
                Ok(Command::Open(device, queue)) => {
                    self.open_queue(device, queue);
                    Ok(())
                }
                Ok(Command::Report(serial)) => {
                    self.rings.report(serial);
                    Ok(())
                }
                Ok(Command::Close(serial)) => {
                    self.rings.close(serial);
                    Ok(())
                }
                Ok(Command::Remove(face)) => {
                    self.forget(face);
                    Ok(())
                }
                _ => Ok(()),
            };
            self.failure = self.failure.take().or(outcome.err());
        }
    }

    fn exists(&self, face: &Face) -> bool {
        self.shared.directory.find(face.id.number()).is_some()
    }

    pub(super) fn wait(
        &mut self,
        timeout: Duration,
        buffers: &mut Buffers,
        done: &mut Vec<Completion>,
    ) -> io::Result<()> {
        if let Some(error) = self.failure.take() {
            return Err(error);
        }
        if timeout.is_zero() {
            self.sources.driver.wait(timeout, buffers, done)?;
        } else {
            let bell = &self.shared.workers[self.worker].bell;
            let timeout = if bell.lie_down() { timeout } else { Duration::ZERO };
            let outcome = self.sources.driver.wait(timeout, buffers, done);
            bell.rise();
            outcome?;
            self.obey();
        }
        self.now = self.shared.now();
        Ok(())
    }

    pub(super) fn complete(
        &mut self,
        Completion(token, outcome): Completion,
        buffers: &mut Buffers,
        batch: &mut Batch,
    ) {
        if let Outcome::Datagrams(got) = outcome {
            return self.read_datagrams(token, got, buffers, batch);
        }
        let Some(&mut Source::Stream(id)) = self.sources.get(token) else { return };
        match outcome {
            Outcome::Bytes(span) => self.read_stream(id, span, buffers, batch),
            Outcome::Ended(error) => self.stream_ended(id, error),
            Outcome::Writable => self.stream_writable(id),
            Outcome::Datagrams(_) => {}
        }
    }

    pub(super) fn flush(&mut self) {
        self.flush_trains();
        self.flush_streams();
        self.rings.flush();
    }

    pub(super) fn flush_trains(&mut self) {
        let drops = &self.shared.workers[self.worker].drops;
        self.trains.send(&mut self.sender, &mut self.ports, drops, self.now);
    }
}

#[inline(always)]
pub(super) fn count_sent(
    face: &Face,
    worker: usize,
    precedence: &mut Precedence,
    header: &LinkHeader<'_>,
    packet: &[u8],
    len: usize,
) {
    let kind = Kind::of(header, packet);
    face.tallies[worker].count_sent(kind, len);
    if kind == Some(Kind::Interest) {
        precedence.forwarded += 1;
    }
}

/// Adds the face's own link fields. Applications refuse a frame of more than 8,800 bytes, so on a
/// local face the fields that are only advice give way.
fn amend<'a>(
    header: &LinkHeader<'a>,
    packet_len: usize,
    marks: bool,
    from: Option<FaceId>,
    is_local: bool,
) -> LinkHeader<'a> {
    let full = LinkHeader {
        congestion_mark: header.congestion_mark || marks,
        incoming_face: from.map(FaceId::number).or(header.incoming_face),
        ..*header
    };
    if !is_local || full.frame_len(packet_len) <= MAX_PACKET {
        return full;
    }
    LinkHeader { congestion_mark: false, incoming_face: None, scheme_state: &[], ..full }
}
