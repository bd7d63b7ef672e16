//! The way from the workers to management: bounded, and fair between faces.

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
    _share: Option<Share>,
}

#[derive(Debug)]
struct Share(Arc<Face>);

impl Drop for Share {
    fn drop(&mut self) {
        self.0.in_mailbox.fetch_sub(1, Relaxed);
    }
}

#[derive(Debug)]
pub(crate) struct Mailbox(Sender<ManagementPacket>);

impl Mailbox {
    pub fn new() -> (Self, Receiver<ManagementPacket>) {
        let (sender, receiver) = crossbeam_channel::bounded(CAPACITY);
        (Self(sender), receiver)
    }

    /// A face may hold half as many places as are free, so however many flood, a quiet one finds
    /// room. Non-local faces see only half the places.
    pub fn post(
        &self,
        from: FaceId,
        face: Option<Arc<Face>>,
        header: &LinkHeader<'_>,
        packet: &[u8],
    ) -> bool {
        let places = if from.is_local() { CAPACITY } else { CAPACITY / 2 };
        // Faces that have closed are one sender, with the smallest share.
        let held = face.as_ref().map_or(CAPACITY / 8, |face| face.in_mailbox.load(Relaxed));
        if held * 2 >= places.saturating_sub(self.0.len()) {
            return false;
        }
        let share = face.map(|face| {
            face.in_mailbox.fetch_add(1, Relaxed);
            Share(face)
        });
        let mut frame = Vec::with_capacity(header.frame_len(packet.len()));
        header.encode(packet, &mut frame);
        self.0.try_send(ManagementPacket { from, frame, _share: share }).is_ok()
    }
}
