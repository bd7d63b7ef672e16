//! The transport of Unix, TCP and WebSocket faces. It cuts the byte stream into frames, and keeps a
//! bounded send queue for each connection.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use poolcache_tables::{FaceId, Instant};
use poolcache_wire::frame_len;

use super::interface::{OutgoingFrame, ReceivedFrames, Transport};
use super::send_queue::{CHUNK, ChunkPool, SendQueue};
use crate::FaceDrop;
use crate::channel::connection::Connection;
use crate::face::Face;
use crate::link_service::ingress::Ingress;
use crate::shared::Shared;
use crate::sys::{Buffers, Gather, Message, Payload, Span, Token};
use crate::websocket::{End, WebSocket};
use crate::worker::{FaceMap, Origin, Source, Worker};

/// A queue this long is written without waiting for the flush, while it is in the CPU's cache.
const EAGER_CHUNKS: usize = 4;
const TRIM_INTERVAL: Duration = Duration::from_secs(1);
/// How long a permanent face waits before it dials again for the first time.
const FIRST_REDIAL: Duration = Duration::from_millis(100);

/// One connection.
struct Stream {
    face: Arc<Face>,
    connection: Connection,
    token: Token,
    /// The beginning of a frame whose end has not been read yet.
    partial: Vec<u8>,
    queue: SendQueue,
    /// Whether the kernel takes no more for now.
    is_blocked: bool,
    /// Bytes that were to be sent since the kernel last refused.
    offered: usize,
    /// Whether the driver will report when the kernel takes more.
    awaits_writable: bool,
    /// Whether the peer has ever made room again, and so is known to read.
    peer_reads: bool,
    /// Whether it is in [`StreamTransport::to_write`].
    is_to_write: bool,
    /// Whether it is in [`StreamTransport::with_lent`].
    has_lent: bool,
}

impl Stream {
    #[inline]
    fn has_room(&self, len: usize) -> bool {
        !self.queue.needs_chunk(len + WebSocket::OVERHEAD)
    }

    fn can_write(&self) -> bool {
        !self.is_blocked && self.queue.chunks() > 0
    }

    /// The buffer to append a frame of `len` bytes to, and the WebSocket layer if there is one.
    #[inline(always)]
    fn append(
        &mut self,
        len: usize,
        pool: &mut ChunkPool,
        to_write: &mut Vec<FaceId>,
    ) -> (&mut Gather, Option<&mut WebSocket>) {
        if !self.is_to_write && !self.is_blocked {
            self.is_to_write = true;
            to_write.push(self.face.id);
        }
        let out = self.queue.append(len + WebSocket::OVERHEAD, pool);
        (out, self.connection.websocket.as_deref_mut())
    }

    fn message(&self) -> Message<impl Iterator<Item = &[u8]>> {
        let fd = self.connection.socket.as_raw_fd();
        Message { fd, to: None, segment: None, parts: self.queue.parts() }
    }
}

pub(crate) struct StreamTransport {
    streams: FaceMap<Stream>,
    pool: ChunkPool,
    next_trim: Instant,
    /// The streams that the next flush writes.
    to_write: Vec<FaceId>,
    /// The streams whose queues may hold lent packets.
    with_lent: Vec<FaceId>,
    /// The streams to close, and why. They close after the flush, which sends their last answers.
    to_close: Vec<(FaceId, Token, String)>,
    results: Vec<i32>,
    websocket_reply: Vec<u8>,
}

impl Transport for StreamTransport {
    /// Closes the connection, after a last try to write its queue.
    fn close(&mut self, worker: &mut Worker, face: FaceId) {
        self.write(worker, face);
        let Some(mut stream) = self.streams.remove(face) else { return };
        worker.poller.remove(stream.token);
        stream.face.blocked_since.set(0);
        worker.count_drops(FaceDrop::SendFailed, stream.queue.truncate(0, &mut self.pool));
    }

    #[inline(always)]
    fn backlog(&self, face: FaceId) -> Option<usize> {
        let stream = self.streams.get(face)?;
        let is_open = stream.connection.websocket.as_deref().is_none_or(WebSocket::is_open);
        is_open.then(|| if stream.is_blocked { stream.queue.len() } else { 0 })
    }

    #[inline(always)]
    fn send(&mut self, worker: &mut Worker, face: &Face, frame: OutgoingFrame<'_>) -> bool {
        let OutgoingFrame { mut payload, len, .. } = frame;
        let stream = match self.streams.get_mut(face.id) {
            Some(stream) if stream.has_room(len) => stream,
            _ => {
                let has_room = self.make_room(worker, face.id, len);
                let Some(stream) = self.streams.get_mut(face.id).filter(|_| has_room) else {
                    worker.count_drops(FaceDrop::QueueFull, 1);
                    return false;
                };
                stream
            }
        };
        if payload.is_lent() && stream.is_blocked {
            payload = Payload::transient(payload.bytes());
        } else if payload.is_lent() && !std::mem::replace(&mut stream.has_lent, true) {
            self.with_lent.push(face.id);
        }
        let (out, websocket) = stream.append(len, &mut self.pool, &mut self.to_write);
        match websocket {
            None => frame.write_head(out.tail()),
            Some(websocket) if websocket.masks() => {
                websocket.wrap(len, out.tail(), |out| {
                    frame.write_head(out);
                    out.extend_from_slice(payload.bytes());
                });
                return true;
            }
            Some(websocket) => websocket.wrap(len, out.tail(), |out| frame.write_head(out)),
        }
        out.put(payload);
        true
    }

    fn flush(&mut self, worker: &mut Worker) {
        if !self.to_write.is_empty() {
            let mut faces = std::mem::take(&mut self.to_write);
            faces.retain(|&id| {
                let stream = self.streams.get_mut(id);
                stream.is_some_and(|stream| {
                    std::mem::take(&mut stream.is_to_write) && stream.can_write()
                })
            });
            self.write_together(worker, &faces);
            faces.clear();
            self.to_write = faces;
        }
        while let Some((id, token, cause)) = self.to_close.pop() {
            if self.streams.get(id).is_some_and(|stream| stream.token == token) {
                self.close(worker, id);
                report_disconnection(worker, id, &cause);
            }
        }
    }

    fn return_lent(&mut self, worker: &mut Worker, min_bytes: usize) {
        let mut faces = std::mem::take(&mut self.with_lent);
        faces.retain(|&id| {
            let Some(stream) = self.streams.get_mut(id) else { return false };
            // A face that has reconnected since can be listed twice.
            if !std::mem::take(&mut stream.has_lent) {
                return false;
            }
            let is_due = !stream.is_blocked && stream.queue.lent() >= min_bytes;
            if !is_due {
                stream.queue.copy_lent();
            }
            is_due
        });
        self.write_together(worker, &faces);
        for id in faces.drain(..) {
            if let Some(stream) = self.streams.get_mut(id) {
                stream.queue.copy_lent();
            }
        }
        self.with_lent = faces;
    }
}

impl StreamTransport {
    pub fn new(shared: &Shared) -> Self {
        Self {
            streams: FaceMap::new(shared),
            pool: ChunkPool::default(),
            next_trim: Instant::ZERO,
            to_write: Vec::new(),
            with_lent: Vec::new(),
            to_close: Vec::new(),
            results: Vec::new(),
            websocket_reply: Vec::new(),
        }
    }

    /// Starts serving a face with a new connection.
    pub fn attach(&mut self, worker: &mut Worker, face: &Arc<Face>, connection: Connection) {
        let token = match worker.poller.add(connection.socket.as_raw_fd(), Source::Stream(face.id))
        {
            Ok(token) => token,
            Err(error) => return report_disconnection(worker, face.id, &error.to_string()),
        };
        let stream = Stream {
            face: face.clone(),
            connection,
            token,
            partial: Vec::new(),
            queue: SendQueue::default(),
            is_blocked: false,
            offered: 0,
            awaits_writable: false,
            peer_reads: false,
            is_to_write: false,
            has_lent: false,
        };
        self.streams.insert(face.id, stream);
    }

    pub fn is_attached(&self, face: FaceId) -> bool {
        self.streams.get(face).is_some()
    }

    /// Frees the memory that long queues have left. Fresh memory costs a page fault for each 4 KiB,
    /// so a busy worker does this seldom.
    pub fn trim(&mut self, now: Instant) {
        if now >= self.next_trim {
            self.next_trim = now + TRIM_INTERVAL;
            self.pool.trim();
        }
    }

    /// Cuts the bytes of one read into frames.
    pub fn receive(
        &mut self,
        worker: &mut Worker,
        id: FaceId,
        mut span: Span,
        buffers: &mut Buffers,
        received: &mut ReceivedFrames,
    ) {
        let Some(stream) = self.streams.get_mut(id) else { return };
        let mut end = None;
        if let Some(websocket) = &mut stream.connection.websocket {
            let len;
            (len, end) = websocket.unwrap(buffers.get_mut(span), &mut self.websocket_reply);
            span.end = span.start + len;
        }
        span = buffers.prepend(&stream.partial, span);
        stream.partial.clear();
        let mut ingress = Ingress::new(worker, &stream.face);
        loop {
            let bytes = buffers.get(span);
            match frame_len(bytes) {
                Ok(Some(len)) if len <= bytes.len() => {
                    let whole = Span { end: span.start + len, ..span };
                    ingress.admit(&bytes[..len], |frame| received.push(whole, &frame));
                    span.start += len;
                }
                Ok(_) => break stream.partial.extend_from_slice(bytes),
                Err(_) => {
                    end = Some(End::Violation("the peer sent something that is no NDN frame"));
                    break;
                }
            }
        }
        let counts = ingress.finish();
        worker.overload.record(Origin::Socket(stream.token), counts);
        if !self.websocket_reply.is_empty() {
            self.send_websocket_reply(worker, id);
        }
        match end {
            None => {}
            Some(End::Closed) => self.on_end(worker, id, None),
            Some(End::Violation(cause)) => {
                worker.count_drops(FaceDrop::LostFraming, 1);
                self.close_after_flush(worker, id, cause.to_owned());
            }
        }
    }

    /// Queues the WebSocket layer's answer to a handshake, a ping or a close.
    fn send_websocket_reply(&mut self, worker: &mut Worker, id: FaceId) {
        let len = self.websocket_reply.len();
        if self.make_room(worker, id, len)
            && let Some(stream) = self.streams.get_mut(id)
        {
            let (out, _) = stream.append(len, &mut self.pool, &mut self.to_write);
            out.put(Payload::transient(&self.websocket_reply));
        }
        self.websocket_reply.clear();
    }

    /// The peer has closed the connection, or reading has failed with this error number.
    pub fn on_end(&mut self, worker: &mut Worker, id: FaceId, error: Option<i32>) {
        if self.streams.get(id).is_some_and(|stream| !stream.partial.is_empty()) {
            worker.count_drops(FaceDrop::LostFraming, 1);
        }
        let cause = error.map(|error| io::Error::from_raw_os_error(error).to_string());
        let cause = cause.unwrap_or_else(|| "the peer closed the connection".to_owned());
        self.close_after_flush(worker, id, cause);
    }

    fn close_after_flush(&mut self, worker: &mut Worker, id: FaceId, cause: String) {
        if let Some(stream) = self.streams.get(id) {
            worker.poller.remove(stream.token);
            self.to_close.push((id, stream.token, cause));
        }
    }

    pub fn on_writable(&mut self, worker: &mut Worker, id: FaceId) {
        let Some(stream) = self.streams.get_mut(id) else { return };
        (stream.is_blocked, stream.awaits_writable, stream.peer_reads) = (false, false, true);
        stream.face.blocked_since.set(0);
        // Write now, so that frames that are sent before the flush see the queue that remains.
        self.write(worker, id);
    }

    /// Whether the stream may queue `len` more bytes. To make room it writes its own queue, and if
    /// the worker's budget is spent it drops from the queues of others.
    fn make_room(&mut self, worker: &mut Worker, id: FaceId, len: usize) -> bool {
        let config = &worker.shared.config;
        let budget = config.limits.total_queue_bytes / config.workers / CHUNK;
        let max_chunks = config.limits.queue_bytes / CHUNK;
        let Some(stream) = self.streams.get_mut(id) else { return false };
        // The driver reports a writable socket only at the next poll, and a long turn would leave
        // the peer waiting. So a blocked stream is tried again after every few chunks.
        stream.offered += if stream.queue.chunks() < max_chunks { CHUNK } else { len };
        stream.is_blocked &= stream.offered < EAGER_CHUNKS * CHUNK;
        if stream.queue.chunks() >= EAGER_CHUNKS.min(max_chunks) || self.pool.charged >= budget {
            self.write(worker, id);
        }
        let Some(stream) = self.streams.get(id) else { return false };
        if stream.has_room(len) {
            return true;
        }
        if stream.queue.chunks() >= max_chunks || budget == 0 {
            return false;
        }
        if self.pool.charged >= budget {
            self.shed(worker, budget * 3 / 4);
        }
        self.pool.charged < budget
    }

    /// Empties queues until only `goal` chunks are charged: first those of peers that have never read,
    /// then of those that have not read for longest. A peer that reads thus keeps its queue.
    #[cold]
    fn shed(&mut self, worker: &mut Worker, goal: usize) {
        let rank = |stream: &Stream| {
            (!stream.is_blocked, stream.peer_reads, stream.face.blocked_since.get(), stream.face.id)
        };
        let mut long: Vec<_> =
            self.streams.values().filter(|stream| stream.queue.chunks() > 1).map(rank).collect();
        long.sort_unstable();
        for (.., id) in long {
            self.write(worker, id);
            if let Some(stream) = self.streams.get_mut(id).filter(|_| self.pool.charged > goal) {
                worker.count_drops(FaceDrop::QueueFull, stream.queue.truncate(1, &mut self.pool));
            }
        }
    }

    /// Writes one queue until it is empty or the kernel takes no more.
    fn write(&mut self, worker: &mut Worker, id: FaceId) {
        while let Some(stream) = self.streams.get(id).filter(|stream| stream.can_write()) {
            let result = worker.sender.send(std::iter::once(stream.message()))[0];
            self.after_write(worker, id, result);
        }
    }

    /// Offers the queues of different streams to the kernel in one call.
    fn write_together(&mut self, worker: &mut Worker, faces: &[FaceId]) {
        let streams = faces.iter().filter_map(|&id| self.streams.get(id));
        self.results.clear();
        self.results.extend(worker.sender.send(streams.map(Stream::message)));
        for (index, &id) in faces.iter().enumerate() {
            self.after_write(worker, id, self.results[index]);
            self.write(worker, id);
        }
    }

    /// `result` is how many bytes the kernel took, or its error number negated.
    fn after_write(&mut self, worker: &mut Worker, id: FaceId, result: i32) {
        let Some(stream) = self.streams.get_mut(id) else { return };
        let offered: usize = stream.queue.parts().map(<[u8]>::len).sum();
        stream.queue.advance(result.max(0) as usize, &mut self.pool);
        if result > 0 && stream.awaits_writable {
            stream.peer_reads = true;
            stream.face.blocked_since.set(0);
        }
        if result as usize == offered {
            return;
        }
        (stream.is_blocked, stream.offered) = (true, 0);
        if stream.face.blocked_since.get() == 0 {
            stream.face.blocked_since.set(worker.now.as_nanos().max(1));
        }
        let outcome = match -result {
            ..=0 | libc::EAGAIN if std::mem::replace(&mut stream.awaits_writable, true) => Ok(()),
            ..=0 | libc::EAGAIN => worker.poller.driver.await_writable(stream.token),
            // What the peer wrote before it left is still to be read, and reading finds the end.
            libc::EPIPE | libc::ECONNRESET => Ok(()),
            error => Err(io::Error::from_raw_os_error(error)),
        };
        if let Err(error) = outcome {
            self.close_after_flush(worker, id, error.to_string());
        }
    }
}

fn report_disconnection(worker: &Worker, face: FaceId, cause: &str) {
    worker.system.table.lock().disconnected(face, cause, FIRST_REDIAL);
}
