//! The trait that every transport implements, and the frames that pass through it.

use std::sync::Arc;

use poolcache_dataplane::Frame;
use poolcache_tables::FaceId;
use poolcache_wire::LinkHeader;

use crate::face::Face;
use crate::sys::{Payload, Span};
use crate::worker::Worker;

/// Moves the frames of one kind of face, for one worker. It never looks into a frame, and never blocks.
pub(crate) trait Transport {
    /// Prepares to send on `face`. It may be called again for a face that is open.
    fn open(&mut self, _worker: &mut Worker, _face: &Arc<Face>) {}

    /// Releases all that is held for a face.
    fn close(&mut self, _worker: &mut Worker, _face: FaceId) {}

    /// The bytes that wait to leave on `face`, for congestion marking. `None` if the face is down.
    fn backlog(&self, face: FaceId) -> Option<usize>;

    /// Queues a frame that fits the face's MTU. On false the frame was dropped, and the transport
    /// has counted that.
    fn send(&mut self, worker: &mut Worker, face: &Face, frame: OutgoingFrame<'_>) -> bool;

    /// Called after the last frame of each packet, so that a full queue can be sent early.
    #[inline(always)]
    fn flush_if_full(&mut self, _worker: &mut Worker) {}

    /// Hands all queued frames to the kernel or the peer.
    fn flush(&mut self, worker: &mut Worker);

    /// Stops referring to lent payloads: sends the queues that hold at least `min_bytes` of them, and
    /// copies the rest. A transport that keeps a [`Payload`] after `send` must implement this.
    fn return_lent(&mut self, _worker: &mut Worker, _min_bytes: usize) {}
}

/// A frame to send, in two parts so that the payload is copied once at most.
#[derive(Clone, Copy)]
pub(crate) struct OutgoingFrame<'a> {
    pub head: Head<'a>,
    pub payload: Payload<'a>,
    /// The length of both parts together.
    pub len: usize,
}

/// The bytes of a frame that precede its payload.
#[derive(Clone, Copy)]
pub(crate) enum Head<'a> {
    /// Not encoded yet, so that it can be encoded straight into the transport's queue.
    Fields(&'a LinkHeader<'a>),
    Encoded(&'a [u8]),
}

impl<'a> OutgoingFrame<'a> {
    #[inline(always)]
    pub fn encoded(head: &'a [u8], payload: Payload<'a>) -> Self {
        Self { head: Head::Encoded(head), payload, len: head.len() + payload.bytes().len() }
    }

    #[inline(always)]
    pub fn write_head(&self, out: &mut Vec<u8>) {
        match self.head {
            Head::Fields(header) => header.encode_head(self.payload.bytes().len(), out),
            Head::Encoded(head) => out.extend_from_slice(head),
        }
    }
}

/// Frames that lie in the receive buffers and wait for delivery: the bytes, the face and the
/// NextHopFaceId of each.
#[derive(Default)]
pub(crate) struct ReceivedFrames(pub Vec<(Span, FaceId, Option<FaceId>)>);

impl ReceivedFrames {
    #[inline]
    pub fn push(&mut self, span: Span, frame: &Frame<'_>) {
        self.0.push((span, frame.face, frame.via));
    }
}
