//! Datagrams that wait for the flush. A peer's consecutive frames of one length form a train, which
//! passes through the kernel as one packet and is cut apart at the end (UDP segmentation offload).

use std::iter;
use std::os::fd::RawFd;
use std::time::Duration;

use poolcache_tables::{FaceId, Instant};

use super::port::Ports;
use crate::FaceDrop;
use crate::drops::Drops;
use crate::sys::{self, Address, Gather, Message, Sender, Token};

/// What every kernel with segmentation offload accepts.
const MAX_SEGMENTS: usize = 64;
const MAX_TRAIN_BYTES: usize = 65_000;
/// With this much waiting, it is sent at once: it is still in the CPU's cache, and the peer can begin.
const MAX_TRAINS: usize = 64;
const MAX_BYTES: usize = 128 << 10;
/// How often a busy face asks the kernel for the length of its socket's queue.
const SAMPLE_GAP: Duration = Duration::from_millis(5);

/// Where one face's datagrams go.
pub(super) struct Track {
    pub fd: RawFd,
    pub to: Option<Address>,
    /// The socket that is read for this face alone, if there is one.
    pub source: Option<Token>,
    /// The longest frames that the path takes in a train.
    max_segment: usize,
    /// Its last train, if that is still this face's.
    train: usize,
    pub backlog: usize,
    next_sample: Instant,
}

impl Track {
    pub fn new(fd: RawFd, to: Option<Address>, offload: bool) -> Self {
        let max_segment = if offload { usize::MAX } else { 0 };
        Self { fd, to, source: None, max_segment, train: 0, backlog: 0, next_sample: Instant::ZERO }
    }
}

struct Train {
    /// Its place in the order of departure.
    place: usize,
    face: FaceId,
    fd: RawFd,
    to: Option<Address>,
    /// The length of each frame but the last, which may be shorter.
    segment: usize,
    /// How many more frames may join.
    room: usize,
    bytes: Gather,
}

impl Train {
    fn message(&self) -> Message<impl Iterator<Item = &[u8]>> {
        let segment = (self.bytes.len() > self.segment).then_some(self.segment as u16);
        Message { fd: self.fd, to: self.to, segment, parts: self.bytes.parts(0) }
    }
}

#[derive(Default)]
pub(super) struct Trains {
    waiting: Vec<Train>,
    bytes: usize,
    spare: Vec<Gather>,
    /// The trains that the kernel refused, and its error numbers.
    refused: Vec<(usize, i32)>,
}

impl Trains {
    /// The buffer to append a frame of `len` bytes to.
    #[inline(always)]
    pub fn board(&mut self, face: FaceId, track: &mut Track, len: usize) -> &mut Gather {
        self.bytes += len;
        let fits = |train: &Train| train.face == face && train.room > 0 && len <= train.segment;
        if !self.waiting.get(track.train).is_some_and(fits) {
            let segment = len.max(1);
            let room = if len <= track.max_segment {
                MAX_SEGMENTS.min(MAX_TRAIN_BYTES / segment)
            } else {
                1
            };
            let bytes = self.spare.pop().unwrap_or_default();
            track.train = self.waiting.len();
            self.waiting.push(Train {
                place: track.train,
                face,
                fd: track.fd,
                to: track.to,
                segment,
                room,
                bytes,
            });
        }
        let train = &mut self.waiting[track.train];
        train.room = if len == train.segment { train.room.saturating_sub(1) } else { 0 };
        &mut train.bytes
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.waiting.len() >= MAX_TRAINS || self.bytes >= MAX_BYTES
    }

    /// How many of the bytes that wait are lent.
    pub fn lent(&self) -> usize {
        self.waiting.iter().map(|train| train.bytes.lent()).sum()
    }

    /// Copies in what is lent.
    pub fn keep(&mut self) {
        for train in &mut self.waiting {
            train.bytes.keep();
        }
    }

    pub fn send(&mut self, sender: &mut Sender, ports: &mut Ports, drops: &Drops, now: Instant) {
        if self.waiting.is_empty() {
            return;
        }
        // One call serves a run of one socket.
        self.waiting.sort_unstable_by_key(|train| (train.fd, train.place));
        let results = sender.send(self.waiting.iter().map(Train::message));
        self.refused.extend(
            results.iter().enumerate().filter(|(_, sent)| **sent < 0).map(|(i, sent)| (i, -sent)),
        );
        for (index, error) in self.refused.drain(..) {
            recover(&mut self.waiting[index], error, sender, ports, drops);
        }
        let mut sample = None;
        for Train { face, fd, mut bytes, .. } in self.waiting.drain(..) {
            if let Some(track) = ports.track(face).filter(|track| now >= track.next_sample) {
                sample = sample
                    .filter(|&(of, _)| of == fd)
                    .or_else(|| Some((fd, sys::unsent_bytes(fd))));
                (track.backlog, track.next_sample) =
                    (sample.map_or(0, |(_, bytes)| bytes), now + SAMPLE_GAP);
            }
            bytes.clear();
            self.spare.push(bytes);
        }
        self.bytes = 0;
    }
}

/// Counts a refused train, or sends its frames singly where that may help.
#[cold]
fn recover(train: &mut Train, error: i32, sender: &mut Sender, ports: &mut Ports, drops: &Drops) {
    let count = train.bytes.len().div_ceil(train.segment);
    if matches!(error, libc::EAGAIN | libc::ENOBUFS) {
        return drops.add(FaceDrop::QueueFull, count as u64);
    }
    // The path's MTU is smaller than the frames, or its device cannot checksum. Other errors may be
    // news of an earlier datagram, which a connected socket reports once.
    if count > 1
        && let Some(track) = ports.track(train.face)
    {
        match error {
            libc::EMSGSIZE | libc::EINVAL => {
                track.max_segment = track.max_segment.min(train.segment * 15 / 16)
            }
            libc::EIO => track.max_segment = 0,
            _ => {}
        }
    }
    let (fd, to) = (train.fd, train.to);
    let frames = train.bytes.keep().chunks(train.segment);
    let results = sender.send(frames.map(|frame| Message {
        fd,
        to,
        segment: None,
        parts: iter::once(frame),
    }));
    drops.add(FaceDrop::SendFailed, results.iter().filter(|sent| **sent < 0).count() as u64);
}
