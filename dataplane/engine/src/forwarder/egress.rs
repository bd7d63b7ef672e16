//! The ways out of an engine: to a face, to another worker, or into a drop counter.

use poolcache_tables::{FaceId, LinkType};
use poolcache_wire::{Interest, LinkHeader, NackReason};

use crate::workers::{Outboxes, WorkerMessage};
use crate::{Counters, DropReason, Output};

pub(crate) struct Egress {
    pub counters: Counters,
    /// The rings to the other workers, if there are any.
    pub outboxes: Option<Box<Outboxes>>,
    /// Data and Nacks for the scheme's own Interests, until the scheme is called with them.
    pub replies: Vec<Vec<u8>>,
}

impl Egress {
    pub fn new(outboxes: Option<Box<Outboxes>>) -> Self {
        Self { counters: Counters::default(), outboxes, replies: Vec::new() }
    }

    #[cold]
    pub fn drop(&mut self, reason: DropReason) {
        self.counters.drops[reason] += 1;
    }

    #[inline(always)]
    pub fn send(
        &mut self,
        out: &mut impl Output,
        face: FaceId,
        header: &LinkHeader<'_>,
        packet: &[u8],
        from: FaceId,
    ) {
        if self.is_own_face(out, face, header, packet, from) {
            out.send(face, header, packet, from);
        }
    }

    /// Like [`send`](Self::send), but lets the output use `packet` where it lies.
    ///
    /// # Safety
    /// That of [`Output::lend`].
    #[allow(unsafe_code)]
    #[inline(always)]
    pub unsafe fn lend(
        &mut self,
        out: &mut impl Output,
        face: FaceId,
        header: &LinkHeader<'_>,
        packet: &[u8],
        from: FaceId,
    ) {
        if self.is_own_face(out, face, header, packet, from) {
            // SAFETY: the caller's promise is the same.
            unsafe { out.lend(face, header, packet, from) };
        }
    }

    /// Returns whether this worker sends on the face. If not, passes the packet to the scheme or to
    /// the worker that does.
    #[inline(always)]
    fn is_own_face(
        &mut self,
        out: &impl Output,
        face: FaceId,
        header: &LinkHeader<'_>,
        packet: &[u8],
        from: FaceId,
    ) -> bool {
        if face == FaceId::SCHEME {
            self.reply_to_scheme(header, packet);
        } else if let Some(worker) = out.other_worker_for(face) {
            self.hand_over(worker, &WorkerMessage::Send { face, header: *header, packet, from });
        } else {
            return true;
        }
        false
    }

    #[cold]
    fn reply_to_scheme(&mut self, header: &LinkHeader<'_>, packet: &[u8]) {
        let mut frame = Vec::new();
        header.encode(packet, &mut frame);
        self.replies.push(frame);
    }

    /// Sends a Nack that carries the Interest as it came. Only point-to-point faces get Nacks.
    #[cold]
    pub fn nack(
        &mut self,
        out: &mut impl Output,
        face: FaceId,
        interest: &Interest<'_>,
        pit_token: &[u8],
        reason: NackReason,
    ) {
        if face.link_type() == LinkType::PointToPoint {
            let header = LinkHeader { pit_token, nack: Some(reason), ..LinkHeader::default() };
            self.counters.nacks_out += 1;
            self.send(out, face, &header, interest.as_bytes(), FaceId::MANAGEMENT);
        }
    }

    /// This worker's number, and how many there are.
    #[inline(always)]
    pub fn position(&self) -> (usize, usize) {
        self.outboxes.as_ref().map_or((0, 1), |outboxes| outboxes.position())
    }

    /// The worker that owns a name, if it is another.
    #[inline(always)]
    pub fn other_owner(&self, hash: poolcache_tables::NameHash) -> Option<usize> {
        let (me, workers) = self.outboxes.as_ref()?.position();
        Some(hash.shard(workers)).filter(|&owner| owner != me)
    }

    /// Queues a message for another worker, or counts a drop if that worker is too far behind.
    #[inline(always)]
    pub fn hand_over(&mut self, worker: usize, message: &WorkerMessage<'_>) {
        if self.outboxes.as_mut().is_some_and(|outboxes| outboxes.push(worker, message)) {
            self.counters.handed_over += 1;
        } else {
            self.drop(DropReason::WorkerBehind);
        }
    }
}
