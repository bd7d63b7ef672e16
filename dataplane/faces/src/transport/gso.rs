//! UDP datagrams that wait for the flush. A peer's consecutive frames of one length form a batch,
//! which passes through the kernel as one packet and is cut apart at the end (UDP GSO).

use std::iter;
use std::os::fd::RawFd;
use std::sync::Arc;
use std::time::Duration;

use poolcache_tables::{FaceId, Instant};

use crate::FaceDrop;
use crate::drops::Drops;
use crate::face::Face;
use crate::sys::{self, Address, Gather, Message, Sender, Token};
use crate::worker::FaceMap;

/// What every kernel with segmentation offload accepts.
const MAX_SEGMENTS: usize = 64;
const MAX_BATCH_BYTES: usize = 65_000;
/// With this much waiting, it is sent at once: it is still in the CPU's cache, and the peer can begin.
const MAX_BATCHES: usize = 64;
const MAX_BYTES: usize = 128 << 10;
/// How often a busy face asks the kernel for the length of its socket's queue.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(5);

/// Where one face's datagrams go.
pub(super) struct Destination {
    pub face: Arc<Face>,
    pub fd: RawFd,
    /// `None` for a connected socket.
    pub to: Option<Address>,
    /// The socket that is read for this face alone, if there is one.
    pub source: Option<Token>,
    /// The longest frames that the path takes in a batch.
    max_segment: usize,
    /// The index of its last batch. After a flush another face's batch may be there.
    batch: usize,
    /// The socket's unsent bytes, when they were last sampled.
    pub backlog: usize,
    next_sample: Instant,
}

impl Destination {
    pub fn new(face: Arc<Face>, fd: RawFd, to: Option<Address>, offload: bool) -> Self {
        let max_segment = if offload { usize::MAX } else { 0 };
        Self {
            face,
            fd,
            to,
            source: None,
            max_segment,
            batch: 0,
            backlog: 0,
            next_sample: Instant::ZERO,
        }
    }
}

struct GsoBatch {
    /// Its position in the order of sending.
    position: usize,
    face: FaceId,
    fd: RawFd,
    to: Option<Address>,
    /// The length of each frame but the last, which may be shorter.
    segment: usize,
    /// How many more frames may join.
    room: usize,
    bytes: Gather,
}

impl GsoBatch {
    fn message(&self) -> Message<impl Iterator<Item = &[u8]>> {
        let segment = (self.bytes.len() > self.segment).then_some(self.segment as u16);
        Message { fd: self.fd, to: self.to, segment, parts: self.bytes.parts(0) }
    }
}

#[derive(Default)]
pub(super) struct GsoBatches {
    waiting: Vec<GsoBatch>,
    bytes: usize,
    spare: Vec<Gather>,
    /// The batches that the kernel refused, and its error numbers.
    refused: Vec<(usize, i32)>,
}

impl GsoBatches {
    /// The buffer to append a frame of `len` bytes to.
    #[inline(always)]
    pub fn append(
        &mut self,
        face: FaceId,
        destination: &mut Destination,
        len: usize,
    ) -> &mut Gather {
        self.bytes += len;
        let fits = |batch: &GsoBatch| batch.face == face && batch.room > 0 && len <= batch.segment;
        if !self.waiting.get(destination.batch).is_some_and(fits) {
            let segment = len.max(1);
            let room = if len <= destination.max_segment {
                MAX_SEGMENTS.min(MAX_BATCH_BYTES / segment)
            } else {
                1
            };
            let bytes = self.spare.pop().unwrap_or_default();
            destination.batch = self.waiting.len();
            self.waiting.push(GsoBatch {
                position: destination.batch,
                face,
                fd: destination.fd,
                to: destination.to,
                segment,
                room,
                bytes,
            });
        }
        let batch = &mut self.waiting[destination.batch];
        batch.room = if len == batch.segment { batch.room.saturating_sub(1) } else { 0 };
        &mut batch.bytes
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.waiting.len() >= MAX_BATCHES || self.bytes >= MAX_BYTES
    }

    /// How many of the bytes that wait are lent.
    pub fn lent(&self) -> usize {
        self.waiting.iter().map(|batch| batch.bytes.lent()).sum()
    }

    /// Copies in what is lent.
    pub fn copy_lent(&mut self) {
        for batch in &mut self.waiting {
            batch.bytes.copy_lent();
        }
    }

    pub fn send(
        &mut self,
        sender: &mut Sender,
        destinations: &mut FaceMap<Destination>,
        drops: &Drops,
        now: Instant,
    ) {
        if self.waiting.is_empty() {
            return;
        }
        // One system call sends consecutive batches of the same socket.
        self.waiting.sort_unstable_by_key(|batch| (batch.fd, batch.position));
        let results = sender.send(self.waiting.iter().map(GsoBatch::message));
        self.refused.extend(
            results.iter().enumerate().filter(|(_, sent)| **sent < 0).map(|(i, sent)| (i, -sent)),
        );
        for (index, error) in self.refused.drain(..) {
            recover(&mut self.waiting[index], error, sender, destinations, drops);
        }
        let mut sample = None;
        for GsoBatch { face, fd, mut bytes, .. } in self.waiting.drain(..) {
            if let Some(destination) =
                destinations.get_mut(face).filter(|destination| now >= destination.next_sample)
            {
                sample = sample
                    .filter(|&(of, _)| of == fd)
                    .or_else(|| Some((fd, sys::unsent_bytes(fd))));
                (destination.backlog, destination.next_sample) =
                    (sample.map_or(0, |(_, bytes)| bytes), now + SAMPLE_INTERVAL);
            }
            bytes.clear();
            self.spare.push(bytes);
        }
        self.bytes = 0;
    }
}

/// Counts a refused batch, or sends its frames singly where that may help.
#[cold]
fn recover(
    batch: &mut GsoBatch,
    error: i32,
    sender: &mut Sender,
    destinations: &mut FaceMap<Destination>,
    drops: &Drops,
) {
    let count = batch.bytes.len().div_ceil(batch.segment);
    if matches!(error, libc::EAGAIN | libc::ENOBUFS) {
        return drops.add(FaceDrop::QueueFull, count as u64);
    }
    // The path's MTU is smaller than the frames, or its device cannot checksum. Other errors may
    // concern an earlier datagram, which a connected socket reports once.
    if count > 1
        && let Some(destination) = destinations.get_mut(batch.face)
    {
        match error {
            libc::EMSGSIZE | libc::EINVAL => {
                destination.max_segment = destination.max_segment.min(batch.segment * 15 / 16)
            }
            libc::EIO => destination.max_segment = 0,
            _ => {}
        }
    }
    let (fd, to) = (batch.fd, batch.to);
    let frames = batch.bytes.copy_lent().chunks(batch.segment);
    let results = sender.send(frames.map(|frame| Message {
        fd,
        to,
        segment: None,
        parts: iter::once(frame),
    }));
    drops.add(FaceDrop::SendFailed, results.iter().filter(|sent| **sent < 0).count() as u64);
}
