//! Unix, TCP and WebSocket faces: cutting what is read into frames, and writing queues.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use poolcache_tables::{FaceId, Instant};
use poolcache_wire::{LinkHeader, frame_len};

use super::Outlet;
use super::intake::{Batch, Intake};
use super::port::{Port, Way};
use super::precedence::Origin;
use super::queue::{CHUNK, Pool, Queue};
use super::sources::Source;
use crate::FaceDrop;
use crate::control::Connection;
use crate::face::Face;
use crate::sys::{Buffers, Gather, Message, Payload, Span, Token};
use crate::websocket::{End, WebSocket};

/// A queue this long is written without waiting for the flush, while it is in the CPU's cache.
const EAGER_CHUNKS: usize = 4;
const TRIM_GAP: Duration = Duration::from_secs(1);
/// How long a permanent face waits before it dials again for the first time.
const FIRST_REDIAL: Duration = Duration::from_millis(100);

pub(super) struct Stream {
    connection: Connection,
    token: Token,
    /// The beginning of a frame.
    partial: Vec<u8>,
    queue: Queue,
    /// Whether the kernel takes no more for now.
    blocked: bool,
    /// Bytes that were to be sent since the kernel last refused.
    offered: usize,
    /// Whether the driver will say when the kernel takes more.
    awaited: bool,
    /// Whether the peer has ever made room again, and so is known to read.
    has_read: bool,
    /// Whether it is among those that the flush writes.
    listed: bool,
    /// Whether it is among the borrowers.
    borrows: bool,
}

impl Stream {
    #[inline]
    pub fn backlog(&self) -> usize {
        if self.blocked { self.queue.len() } else { 0 }
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.connection.websocket.as_deref().is_none_or(WebSocket::is_open)
    }

    #[inline]
    pub fn has_room(&self, len: usize) -> bool {
        !self.queue.needs_chunk(len + WebSocket::OVERHEAD)
    }
}

/// What a worker's streams share.
#[derive(Default)]
pub(super) struct Streams {
    pool: Pool,
    next_trim: Instant,
    to_write: Vec<FaceId>,
    /// Those whose queues may hold lent packets.
    borrowers: Vec<FaceId>,
    /// Those to close after the flush, which may still get their last answers out, and why.
    to_close: Vec<(FaceId, Token, String)>,
    results: Vec<i32>,
    reply: Vec<u8>,
}

impl Streams {
    /// Frees the memory that long queues have left. Fresh memory costs a page fault for each 4 KiB,
    /// so a busy worker does this seldom.
    pub fn trim(&mut self, now: Instant) {
        if now >= self.next_trim {
            self.next_trim = now + TRIM_GAP;
            self.pool.trim();
        }
    }

    #[inline(always)]
    fn append<'a>(
        &mut self,
        face: FaceId,
        stream: &'a mut Stream,
        len: usize,
    ) -> (&'a mut Gather, Option<&'a mut WebSocket>) {
        if !stream.listed && !stream.blocked {
            stream.listed = true;
            self.to_write.push(face);
        }
        (
            stream.queue.append(len + WebSocket::OVERHEAD, &mut self.pool),
            stream.connection.websocket.as_deref_mut(),
        )
    }

    /// Queues a frame of `len` bytes that there is room for.
    #[inline(always)]
    pub fn push(
        &mut self,
        face: FaceId,
        stream: &mut Stream,
        header: &LinkHeader<'_>,
        mut packet: Payload<'_>,
        len: usize,
    ) {
        if packet.is_lent() && stream.blocked {
            packet = Payload::passing(packet.bytes());
        } else if packet.is_lent() && !std::mem::replace(&mut stream.borrows, true) {
            self.borrowers.push(face);
        }
        let head = |out: &mut Vec<u8>| header.encode_head(packet.bytes().len(), out);
        let (out, websocket) = self.append(face, stream, len);
        match websocket {
            None => head(out.tail()),
            Some(websocket) if websocket.masks() => {
                return websocket.wrap(len, out.tail(), |out| header.encode(packet.bytes(), out));
            }
            Some(websocket) => websocket.wrap(len, out.tail(), head),
        }
        out.put(packet);
    }
}

impl Outlet {
    pub(super) fn attach(&mut self, face: &Arc<Face>, connection: Connection) {
        match self.sources.add(connection.socket.as_raw_fd(), Source::Stream(face.id)) {
            Ok(token) => {
                let (partial, queue) = Default::default();
                let stream = Stream {
                    connection,
                    token,
                    partial,
                    queue,
                    blocked: false,
                    offered: 0,
                    awaited: false,
                    has_read: false,
                    listed: false,
                    borrows: false,
                };
                self.open(face).way = Way::Stream(Box::new(stream));
            }
            Err(error) => self.disconnected(face.id, &error.to_string()),
        }
    }

    fn disconnected(&self, face: FaceId, cause: &str) {
        self.shared.registry.lock().disconnected(&self.shared, face, cause, FIRST_REDIAL);
    }

    pub(super) fn read_stream(
        &mut self,
        id: FaceId,
        mut span: Span,
        buffers: &mut Buffers,
        batch: &mut Batch,
    ) {
        let Some(Port { face, way: Way::Stream(stream), .. }) = self.ports.get(id) else { return };
        let mut end = None;
        if let Some(websocket) = &mut stream.connection.websocket {
            let len;
            (len, end) = websocket.unwrap(buffers.get_mut(span), &mut self.streams.reply);
            span.end = span.start + len;
        }
        span = buffers.prepend(&stream.partial, span);
        stream.partial.clear();
        let mut intake = Intake::new(&self.shared, face, self.worker, self.now);
        loop {
            let bytes = buffers.get(span);
            match frame_len(bytes) {
                Ok(Some(len)) if len <= bytes.len() => {
                    let whole = Span { end: span.start + len, ..span };
                    intake.admit(&bytes[..len], |frame| batch.push(whole, &frame));
                    span.start += len;
                }
                Ok(_) => break stream.partial.extend_from_slice(bytes),
                Err(_) => {
                    break end =
                        Some(End::Violation("the peer sent something that is no NDN frame"));
                }
            }
        }
        self.precedence.note(Origin::Socket(stream.token), intake.finish());
        if !self.streams.reply.is_empty() {
            self.send_reply(id);
        }
        match end {
            None => {}
            Some(End::Closed) => self.stream_ended(id, None),
            Some(End::Violation(cause)) => {
                self.count_drop(FaceDrop::LostFraming);
                self.close_soon(id, cause.to_owned());
            }
        }
    }

    /// Queues what the WebSocket layer has to say.
    fn send_reply(&mut self, id: FaceId) {
        let mut reply = std::mem::take(&mut self.streams.reply);
        if self.make_room(id, reply.len())
            && let Some(stream) = self.ports.stream(id)
        {
            self.streams.append(id, stream, reply.len()).0.put(Payload::passing(&reply));
        }
        reply.clear();
        self.streams.reply = reply;
    }

    pub(super) fn stream_ended(&mut self, id: FaceId, error: Option<i32>) {
        if self.ports.stream(id).is_some_and(|stream| !stream.partial.is_empty()) {
            self.count_drop(FaceDrop::LostFraming);
        }
        let cause = error.map(|error| io::Error::from_raw_os_error(error).to_string());
        self.close_soon(id, cause.unwrap_or_else(|| "the peer closed the connection".to_owned()));
    }

    fn close_soon(&mut self, id: FaceId, cause: String) {
        if let Some(stream) = self.ports.stream(id) {
            self.sources.remove(stream.token);
            self.streams.to_close.push((id, stream.token, cause));
        }
    }

    pub(super) fn stream_writable(&mut self, id: FaceId) {
        let Some(Port { face, way: Way::Stream(stream), .. }) = self.ports.get(id) else { return };
        (stream.blocked, stream.awaited, stream.has_read) = (false, false, true);
        face.blocked_since.set(0);
        // At once, so that frames that are sent before the flush see the queue that remains.
        self.write_stream(id);
    }

    /// Whether the stream may queue `len` more bytes, after writing or shedding what it takes.
    pub(super) fn make_room(&mut self, id: FaceId, len: usize) -> bool {
        let limits = self.shared.config.limits;
        let budget = limits.total_queue_bytes / self.shared.config.workers / CHUNK;
        let most = limits.queue_bytes / CHUNK;
        let Some(stream) = self.ports.stream(id) else { return false };
        // News of room comes only with the next poll, and a long turn would leave the peer waiting.
        stream.offered += if stream.queue.chunks() < most { CHUNK } else { len };
        stream.blocked &= stream.offered < EAGER_CHUNKS * CHUNK;
        if stream.queue.chunks() >= EAGER_CHUNKS.min(most) || self.streams.pool.charged >= budget {
            self.write_stream(id);
        }
        let Some(stream) = self.ports.stream(id) else { return false };
        if stream.has_room(len) {
            return true;
        }
        if stream.queue.chunks() >= most || budget == 0 {
            return false;
        }
        if self.streams.pool.charged >= budget {
            self.shed(budget * 3 / 4);
        }
        self.streams.pool.charged < budget
    }

    /// Empties queues until only `goal` chunks are charged: first those of peers that have never read,
    /// then of those that have not read for longest. A peer that reads thus keeps its queue.
    #[cold]
    fn shed(&mut self, goal: usize) {
        let rank = |port: &Port| match &port.way {
            Way::Stream(stream) if stream.queue.chunks() > 1 => {
                Some((!stream.blocked, stream.has_read, port.face.blocked_since.get(), port.id))
            }
            _ => None,
        };
        let mut holders: Vec<_> = self.ports.iter().filter_map(rank).collect();
        holders.sort_unstable();
        for (.., id) in holders {
            self.write_stream(id);
            if let Some(stream) = self.ports.stream(id).filter(|_| self.streams.pool.charged > goal)
            {
                let frames = stream.queue.truncate(1, &mut self.streams.pool);
                self.desk().drops.add(FaceDrop::QueueFull, frames);
            }
        }
    }

    /// Writes one queue until it is empty or the kernel takes no more.
    fn write_stream(&mut self, id: FaceId) {
        while let Some(stream) =
            self.ports.stream(id).filter(|s| !s.blocked && s.queue.chunks() > 0)
        {
            let result = self.sender.send(std::iter::once(message(stream)))[0];
            self.written(id, result);
        }
    }

    fn written(&mut self, id: FaceId, result: i32) {
        let Some(Port { face, way: Way::Stream(stream), .. }) = self.ports.get(id) else { return };
        let offered: usize = stream.queue.parts().map(<[u8]>::len).sum();
        stream.queue.advance(result.max(0) as usize, &mut self.streams.pool);
        if result > 0 && stream.awaited {
            stream.has_read = true;
            face.blocked_since.set(0);
        }
        if result as usize == offered {
            return;
        }
        (stream.blocked, stream.offered) = (true, 0);
        if face.blocked_since.get() == 0 {
            face.blocked_since.set(self.now.as_nanos().max(1));
        }
        let outcome = match -result {
            ..=0 | libc::EAGAIN if std::mem::replace(&mut stream.awaited, true) => Ok(()),
            ..=0 | libc::EAGAIN => self.sources.driver.await_writable(stream.token),
            // What the peer wrote before it left is still to be read, and reading finds the end.
            libc::EPIPE | libc::ECONNRESET => Ok(()),
            error => Err(io::Error::from_raw_os_error(error)),
        };
        if let Err(error) = outcome {
            self.close_soon(id, error.to_string());
        }
    }

    pub(super) fn flush_streams(&mut self) {
        if !self.streams.to_write.is_empty() {
            self.write_listed();
        }
        while let Some((id, token, cause)) = self.streams.to_close.pop() {
            if self.ports.stream(id).is_some_and(|stream| stream.token == token) {
                self.detach(id);
                self.disconnected(id, &cause);
            }
        }
    }

    /// Writes the queues that have borrowed at least `worth` bytes, and copies what is left.
    pub(super) fn end_stream_loans(&mut self, worth: usize) {
        let mut borrowers = std::mem::take(&mut self.streams.borrowers);
        borrowers.retain(|&id| {
            let Some(stream) = self.ports.stream(id) else { return false };
            // A face that has reconnected since can be listed twice.
            if !std::mem::take(&mut stream.borrows) {
                return false;
            }
            let is_due = !stream.blocked && stream.queue.lent() >= worth;
            if !is_due {
                stream.queue.keep();
            }
            is_due
        });
        self.write_together(&borrowers);
        for id in borrowers.drain(..) {
            if let Some(stream) = self.ports.stream(id) {
                stream.queue.keep();
            }
        }
        self.streams.borrowers = borrowers;
    }

    fn write_listed(&mut self) {
        let mut listed = std::mem::take(&mut self.streams.to_write);
        listed.retain(|&id| {
            self.ports.stream(id).is_some_and(|stream| {
                std::mem::take(&mut stream.listed) && !stream.blocked && stream.queue.chunks() > 0
            })
        });
        self.write_together(&listed);
        listed.clear();
        self.streams.to_write = listed;
    }

    /// Offers the queues of different streams to the kernel in one call.
    fn write_together(&mut self, faces: &[FaceId]) {
        let streams = faces.iter().filter_map(|&id| self.ports.peek_stream(id));
        self.streams.results.clear();
        self.streams.results.extend(self.sender.send(streams.map(message)));
        for (index, &id) in faces.iter().enumerate() {
            self.written(id, self.streams.results[index]);
            self.write_stream(id);
        }
    }

    /// Closes a face's connection, after a last try to write its queue.
    pub(super) fn detach(&mut self, id: FaceId) {
        self.write_stream(id);
        let Some(port) = self.ports.get(id) else { return };
        if let Way::Stream(stream) = &mut port.way {
            self.sources.remove(stream.token);
            let unsent = stream.queue.truncate(0, &mut self.streams.pool);
            port.face.blocked_since.set(0);
            port.way = Way::Down;
            self.desk().drops.add(FaceDrop::SendFailed, unsent);
        }
    }
}

fn message(stream: &Stream) -> Message<impl Iterator<Item = &[u8]>> {
    Message {
        fd: stream.connection.socket.as_raw_fd(),
        to: None,
        segment: None,
        parts: stream.queue.parts(),
    }
}
