//! The link service: NDNLPv2 between the engine and the transports.
//!
//! [`egress`] turns a packet into frames, and [`ingress`] admits received frames. This file finds the
//! face that the engine names, and opens and closes faces as the control plane commands.

mod congestion;
mod egress;
pub(crate) mod ingress;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use poolcache_dataplane::{Output, Recall};
use poolcache_tables::FaceId;
use poolcache_wire::{Fragmenter, Kind, LinkHeader};

use self::egress::{Egress, OutgoingPacket};
use crate::FaceDrop;
use crate::face::Face;
use crate::shared::Command;
use crate::sys::Payload;
use crate::transport::{Transport, Transports, with_transport};
use crate::worker::{FaceMap, Worker};

/// With this many bytes lent, a system call ahead of the flush costs less than copying them.
const EARLY_WRITE_BYTES: usize = 32 << 10;

/// Sends one worker's packets on any face. It adds link fields and congestion marks, applies the rate
/// limit, fragments and counts. Frames then wait until [`flush`](crate::Reactor::flush), or until
/// there are enough to be worth a system call.
pub struct LinkService {
    /// Dropped before `transports`, whose sockets its poller watches.
    pub(crate) worker: Worker,
    pub(crate) transports: Transports,
    faces: FaceMap<Egress>,
    fragmenter: Fragmenter,
    /// Whether a transport may hold a lent packet, and whether one from the content store.
    has_lent: bool,
    has_lent_from_cache: bool,
    /// Whether another burst comes before the flush, and may add to what waits.
    pub(crate) more_follows: bool,
    /// Why a socket that this worker was given cannot be read; the next poll returns it.
    pub(crate) failure: Option<io::Error>,
}

impl Output for LinkService {
    #[inline]
    fn send(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        self.send_packet(face, header, Payload::transient(packet), from);
    }

    #[allow(unsafe_code)]
    #[inline(always)]
    unsafe fn lend(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        // SAFETY: the packet lasts until a recall, after which no transport refers to it.
        self.send_packet(face, header, unsafe { Payload::lent(packet) }, from);
    }

    #[inline]
    fn recall(&mut self, which: Recall) {
        let min_bytes = match which {
            Recall::Cached if self.has_lent_from_cache => EARLY_WRITE_BYTES,
            Recall::All if self.has_lent && self.more_follows => EARLY_WRITE_BYTES,
            Recall::All if self.has_lent => 1,
            _ => return,
        };
        (self.has_lent, self.has_lent_from_cache) = (false, false);
        self.transports.return_lent(&mut self.worker, min_bytes);
    }

    #[inline]
    fn other_worker_for(&self, face: FaceId) -> Option<usize> {
        let (_, owner) = self.worker.shared.directory.find(face.number())?;
        owner.filter(|&owner| owner != self.worker.index)
    }
}

impl LinkService {
    pub(crate) fn new(worker: Worker) -> Self {
        Self {
            transports: Transports::new(&worker.shared),
            faces: FaceMap::new(&worker.shared),
            // Workers share an address, and so do the members of a multicast group, so each starts
            // its sequence numbers at random.
            fragmenter: Fragmenter::new(ahash::RandomState::new().hash_one(worker.index)),
            has_lent: false,
            has_lent_from_cache: false,
            more_follows: false,
            failure: None,
            worker,
        }
    }

    #[inline(always)]
    fn send_packet(
        &mut self,
        id: FaceId,
        header: &LinkHeader<'_>,
        payload: Payload<'_>,
        from: FaceId,
    ) {
        let Self { worker, transports, faces, fragmenter, .. } = self;
        let egress = faces.get_mut(id);
        if let Some(egress) = &egress
            && egress.send_bare(transports, worker, header, payload.bytes())
        {
            return;
        }
        if payload.is_lent() {
            self.has_lent = true;
            self.has_lent_from_cache |= from == FaceId::CONTENT_STORE;
        }
        let packet = OutgoingPacket { header, payload, from };
        let sent = match egress {
            Some(egress) => egress.send(transports, worker, fragmenter, &packet),
            None => Err(FaceDrop::NoFace),
        };
        if let Err(reason) = sent {
            self.retry_or_drop(id, &packet, reason);
        }
    }

    /// Handles a send that failed. It is tried again if this worker had not caught up with the control
    /// plane: the face is new to it, or the face's connection is still in its inbox. Packets for
    /// management also come here, because that face has no transport.
    #[cold]
    #[inline(never)]
    fn retry_or_drop(&mut self, id: FaceId, packet: &OutgoingPacket<'_>, reason: FaceDrop) {
        let mut sent = Err(reason);
        if sent == Err(FaceDrop::NoFace) {
            sent = if id == FaceId::MANAGEMENT {
                self.send_to_management(packet)
            } else {
                self.open_if_exists(id);
                self.resend(id, packet)
            };
        }
        if sent == Err(FaceDrop::FaceDown) && !self.transports.stream.is_attached(id) {
            sent = self.await_connection(id).and_then(|()| self.resend(id, packet));
        }
        if let Err(reason) = sent {
            self.worker.count_drops(reason, 1);
        }
    }

    fn resend(&mut self, id: FaceId, packet: &OutgoingPacket<'_>) -> Result<(), FaceDrop> {
        let egress = self.faces.get_mut(id).ok_or(FaceDrop::NoFace)?;
        egress.send(&mut self.transports, &mut self.worker, &mut self.fragmenter, packet)
    }

    fn send_to_management(&self, packet: &OutgoingPacket<'_>) -> Result<(), FaceDrop> {
        let (OutgoingPacket { header, payload, from }, worker) = (*packet, &self.worker);
        // The face comes from the shared table, because a stream is open on one worker only.
        let face = worker.system.face(from.number().into());
        if !worker.shared.management_queue.push(from, face, header, payload.bytes()) {
            return Err(FaceDrop::ManagementFull);
        }
        let kind = Kind::of(header, payload.bytes());
        worker.shared.management[worker.index].count_sent(kind, payload.bytes().len());
        Ok(())
    }

    /// Opens a face, if it exists and this worker can send on it.
    fn open_if_exists(&mut self, id: FaceId) {
        self.open_new_peers();
        let is_mine = |(found, owner): (_, Option<_>)| {
            found == id && owner.is_none_or(|owner| owner == self.worker.index)
        };
        if self.faces.get(id).is_none()
            && self.worker.shared.directory.find(id.number()).is_some_and(is_mine)
            && let Some(face) = self.worker.system.face(id.number().into())
        {
            self.open(&face);
            // Its connection or its device may still be among the commands.
            self.run_commands();
        }
    }

    /// Takes the connection of a stream face that is up from the inbox, or says why there is none.
    fn await_connection(&mut self, id: FaceId) -> Result<(), FaceDrop> {
        if !self.exists(id) {
            return Err(FaceDrop::NoFace);
        }
        if self.faces.get(id).is_some_and(|egress| egress.face.up.load(Relaxed)) {
            // The face is marked as up and the command is sent under this lock.
            drop(self.worker.system.table.lock());
            self.run_commands();
        }
        self.transports.stream.is_attached(id).then_some(()).ok_or(FaceDrop::FaceDown)
    }

    fn exists(&self, face: FaceId) -> bool {
        self.worker.shared.directory.find(face.number()).is_some()
    }

    fn open(&mut self, face: &Arc<Face>) {
        match self.faces.occupant(face.id) {
            Some(id) if id == face.id => return,
            // A face that has taken another's slot may appear before the command to remove that one.
            Some(removed) => self.close(removed),
            None => {}
        }
        with_transport!(self.transports, face, |transport| transport.open(&mut self.worker, face));
        self.faces.insert(face.id, Egress::new(face.clone()));
    }

    /// Opens the faces that the transports have found or made for unknown senders.
    #[inline]
    fn open_new_peers(&mut self) {
        if !self.worker.new_peers.is_empty() {
            std::mem::take(&mut self.worker.new_peers).iter().for_each(|face| self.open(face));
        }
    }

    fn close(&mut self, id: FaceId) {
        let Some(Egress { face, .. }) = self.faces.remove(id) else { return };
        with_transport!(self.transports, face, |transport| transport.close(&mut self.worker, id));
        self.worker.forget_peer(&face);
    }

    /// Carries out the commands that are in this worker's inbox.
    pub(crate) fn run_commands(&mut self) {
        // First, or the removal of such a face would find nothing to close.
        self.open_new_peers();
        for _ in 0..self.worker.inbox().commands.1.len() {
            if let Ok(command) = self.worker.inbox().commands.1.try_recv()
                && let Err(error) = self.run(command)
            {
                self.failure.get_or_insert(error);
            }
        }
    }

    fn run(&mut self, command: Command) -> io::Result<()> {
        match command {
            Command::ListenUdp(channel) => self.transports.udp.listen(&mut self.worker, channel)?,
            Command::JoinMulticast(face) | Command::AttachStream(face, _)
                if !self.exists(face.id) => {}
            Command::JoinMulticast(face) => {
                self.open(&face);
                self.transports.udp.join(&mut self.worker, &face)?;
            }
            Command::AttachStream(face, connection) => {
                self.open(&face);
                self.transports.stream.attach(&mut self.worker, &face, connection);
            }
            Command::OpenDevice(device, queue) => self.transports.ring.open_device(device, queue),
            Command::ReportLink(serial) => self.transports.ring.report_link(serial),
            Command::CloseDevice(serial) => self.transports.ring.close_device(serial),
            Command::RemoveFace(face) => self.close(face),
        }
        Ok(())
    }
}
