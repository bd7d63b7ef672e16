//! The queue from the workers to management: bounded, and fair between faces.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::{Receiver, Sender};
use poolcache_tables::FaceId;
use poolcache_wire::LinkHeader;

use crate::face::Face;

const CAPACITY: usize = 2048;

/// A packet that the engine sent to [`FaceId::MANAGEMENT`]. It counts against its face's share of
/// the channel until it is dropped.
#[derive(Debug)]
pub struct ManagementPacket {
    /// The face that it came from, which may have closed since.
    pub from: FaceId,
    /// The packet under the link header that the engine gave it, for `Packet::parse`.
    pub frame: Vec<u8>,
    _slot: Option<SlotGuard>,
}

#[derive(Debug)]
struct SlotGuard(Arc<Face>);

impl Drop for SlotGuard {
    fn drop(&mut self) {
        self.0.in_management_queue.fetch_sub(1, Relaxed);
    }
}

#[derive(Debug)]
pub(crate) struct ManagementQueue(Sender<ManagementPacket>);

impl ManagementQueue {
    pub fn new() -> (Self, Receiver<ManagementPacket>) {
        let (sender, receiver) = crossbeam_channel::bounded(CAPACITY);
        (Self(sender), receiver)
    }

    /// Queues a packet, or returns false. A face may hold half as many slots as are free, so a quiet
    /// face finds room however many others flood. Non-local faces see only half the slots.
    pub fn push(
        &self,
        from: FaceId,
        face: Option<Arc<Face>>,
        header: &LinkHeader<'_>,
        packet: &[u8],
    ) -> bool {
        let slots = if from.is_local() { CAPACITY } else { CAPACITY / 2 };
        // Faces that have closed count as one sender, with the smallest share.
        let held =
            face.as_ref().map_or(CAPACITY / 8, |face| face.in_management_queue.load(Relaxed));
        if held * 2 >= slots.saturating_sub(self.0.len()) {
            return false;
        }
        let slot = face.map(|face| {
            face.in_management_queue.fetch_add(1, Relaxed);
            SlotGuard(face)
        });
        let mut frame = Vec::with_capacity(header.frame_len(packet.len()));
        header.encode(packet, &mut frame);
        self.0.try_send(ManagementPacket { from, frame, _slot: slot }).is_ok()
    }
}
