//! Reading with io_uring: one multishot request a socket, into provided buffers.
//!
//! The ring defers its work, so the kernel touches the buffers only while this thread is in `wait`.

use std::io;
use std::os::fd::RawFd;
use std::sync::atomic::{AtomicU16, Ordering::Release};
use std::time::Duration;

use ahash::AHashMap;
use io_uring::types::{BufRingEntry, Fd, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};
use memmap2::MmapRaw;

use super::address::field;
use super::completion::{CATCH_UP_READ, Completion, Mode, Outcome, Token};
use super::{Buffers, epoll};

const GROUP: u16 = 0;
/// Set in the user data of a request that waits for room to write.
const WRITE: u64 = 1 << 63;
/// The user data of a cancellation, which is no token.
const CANCEL: u64 = WRITE - 1;
/// The most waits in a row that make no system call. The kernel may leave work undone without
/// raising its flag again.
const MAX_SKIPS: u32 = 64;

struct Watched {
    fd: RawFd,
    mode: Mode,
    /// The wait that last gave it a buffer.
    served: u64,
    is_paused: bool,
    /// Whether its request was not renewed because of the pause.
    is_parked: bool,
    /// Whether it was paused, and has not been read to its end since.
    is_catching_up: bool,
}

pub(crate) struct Uring {
    ring: IoUring,
    /// The ring of provided buffers, and how many were ever put on it.
    provided: MmapRaw,
    tail: u16,
    /// The buffers that the kernel does not have.
    taken: Vec<u16>,
    /// Tells multishot `recvmsg` the lengths of a buffer's parts.
    layout: Box<libc::msghdr>,
    watched: AHashMap<Token, Watched>,
    /// Requests are made only in `wait`, when it is known that their descriptors are still open.
    to_read: Vec<Token>,
    to_write: Vec<Token>,
    /// The user data of requests.
    to_cancel: Vec<u64>,
    waits: u64,
    skips_left: u32,
}

impl Uring {
    pub fn new() -> io::Result<Self> {
        let ring = IoUring::builder()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_taskrun_flag()
            .setup_submit_all()
            .setup_cqsize(4096)
            .build(256)?;
        let provided =
            MmapRaw::from(memmap2::MmapMut::map_anon(Buffers::COUNT * size_of::<BufRingEntry>())?);
        // SAFETY: the mapping has that many entries, and `drop` takes it from the kernel again.
        unsafe {
            let address = provided.as_mut_ptr() as u64;
            ring.submitter().register_buf_ring_with_flags(
                address,
                Buffers::COUNT as u16,
                GROUP,
                0,
            )?;
        }
        // SAFETY: the structure is integers and pointers, for which zero is a value.
        let mut layout: Box<libc::msghdr> = Box::new(unsafe { std::mem::zeroed() });
        epoll::reset_lengths(&mut layout);
        Ok(Self {
            ring,
            provided,
            tail: 0,
            taken: (0..Buffers::COUNT as u16).collect(),
            layout,
            watched: AHashMap::new(),
            to_read: Vec::new(),
            to_write: Vec::new(),
            to_cancel: Vec::new(),
            waits: 0,
            skips_left: 0,
        })
    }

    pub fn watch(&mut self, token: Token, fd: RawFd, mode: Mode) {
        // A new socket is served after those that wait, or a flood of connections would starve them.
        self.watched.insert(
            token,
            Watched {
                fd,
                mode,
                served: self.waits,
                is_paused: false,
                is_parked: false,
                is_catching_up: false,
            },
        );
        self.to_read.push(token);
    }

    pub fn unwatch(&mut self, token: Token) {
        self.watched.remove(&token);
        self.to_cancel.extend([token.0, token.0 | WRITE]);
    }

    pub fn set_paused(&mut self, token: Token, is_paused: bool) {
        let Some(watched) = self.watched.get_mut(&token) else { return };
        watched.is_paused = is_paused;
        watched.is_catching_up |= is_paused;
        if is_paused {
            self.to_cancel.push(token.0);
        } else if std::mem::take(&mut watched.is_parked) {
            self.to_read.push(token);
        }
    }

    pub fn await_writable(&mut self, token: Token) {
        self.to_write.push(token);
    }

    pub fn wait(
        &mut self,
        timeout: Duration,
        buffers: &mut Buffers,
        done: &mut Vec<Completion>,
    ) -> io::Result<()> {
        self.provide(buffers);
        self.request()?;
        let queue = self.ring.submission();
        let is_quiet = queue.is_empty() && !queue.taskrun() && !queue.cq_overflow();
        drop(queue);
        if timeout.is_zero() && is_quiet && self.skips_left > 0 {
            self.skips_left -= 1;
            return Ok(());
        }
        self.enter(timeout)?;
        self.waits += 1;
        self.skips_left = if self.reap(buffers, done) { 0 } else { MAX_SKIPS };
        Ok(())
    }

    fn provide(&mut self, buffers: &mut Buffers) {
        if self.taken.is_empty() {
            return;
        }
        let entries = self.provided.as_mut_ptr().cast::<BufRingEntry>();
        for index in self.taken.drain(..) {
            // SAFETY: the entry is inside the mapping, and the kernel is not running for this ring.
            let entry = unsafe { &mut *entries.add(usize::from(self.tail) % Buffers::COUNT) };
            entry.set_addr(buffers.pointer(index.into()) as u64);
            entry.set_len(Buffers::LEN as u32);
            entry.set_bid(index);
            self.tail = self.tail.wrapping_add(1);
        }
        // SAFETY: the tail is an aligned field of the first entry.
        unsafe { AtomicU16::from_ptr(BufRingEntry::tail(entries).cast_mut()) }
            .store(self.tail, Release);
    }

    fn request(&mut self) -> io::Result<()> {
        while let Some(request) = self.to_cancel.pop() {
            self.push(&opcode::AsyncCancel::new(request).build().user_data(CANCEL))?;
        }
        while let Some(token) = self.to_write.pop() {
            if let Some(watched) = self.watched.get(&token) {
                let request = opcode::PollAdd::new(Fd(watched.fd), libc::POLLOUT as u32).build();
                self.push(&request.user_data(token.0 | WRITE))?;
            }
        }
        // A request ends when the buffers run out. Those that have waited longest go first, so a
        // flooded socket starves no other.
        let watched = &self.watched;
        self.to_read.sort_unstable_by_key(|token| watched.get(token).map(|w| u64::MAX - w.served));
        while let Some(token) = self.to_read.pop() {
            let Some(watched) = self.watched.get_mut(&token) else { continue };
            watched.is_parked = watched.is_paused;
            let Watched { fd, mode, is_parked: false, is_catching_up, .. } = *watched else {
                continue;
            };
            let request = match mode {
                Mode::Datagrams => {
                    opcode::RecvMsgMulti::new(Fd(fd), &raw const *self.layout, GROUP).build()
                }
                Mode::Stream if is_catching_up => {
                    opcode::Recv::new(Fd(fd), std::ptr::null_mut(), CATCH_UP_READ as u32)
                        .buf_group(GROUP)
                        .build()
                        .flags(squeue::Flags::BUFFER_SELECT)
                }
                Mode::Stream => opcode::RecvMulti::new(Fd(fd), GROUP).build(),
                Mode::Signal => {
                    opcode::PollAdd::new(Fd(fd), libc::POLLIN as u32).multi(true).build()
                }
            };
            self.push(&request.user_data(token.0))?;
        }
        Ok(())
    }

    fn push(&mut self, request: &squeue::Entry) -> io::Result<()> {
        // SAFETY: the only pointer in any request is to `layout`, which lives as long as the ring.
        while unsafe { self.ring.submission().push(request) }.is_err() {
            self.enter(Duration::ZERO)?;
        }
        Ok(())
    }

    fn enter(&mut self, timeout: Duration) -> io::Result<()> {
        let result = if timeout.is_zero() {
            let count = self.ring.submission().len() as u32;
            // SAFETY: no argument is passed.
            unsafe {
                self.ring.submitter().enter::<()>(count, 0, EnterFlags::GETEVENTS.bits(), None)
            }
        } else {
            let timeout = Timespec::from(timeout.min(Duration::from_secs(3600)));
            self.ring.submitter().submit_with_args(1, &SubmitArgs::new().timespec(&timeout))
        };
        let is_transient = |error: &io::Error| {
            matches!(
                error.raw_os_error(),
                Some(libc::ETIME | libc::EINTR | libc::EBUSY | libc::EAGAIN)
            )
        };
        result.map(drop).or_else(|error| if is_transient(&error) { Ok(()) } else { Err(error) })
    }

    /// Whether anything had completed.
    fn reap(&mut self, buffers: &Buffers, done: &mut Vec<Completion>) -> bool {
        let completions = self.ring.completion();
        let any = !completions.is_empty();
        for entry in completions {
            let (token, result) = (Token(entry.user_data() & !WRITE), entry.result());
            let buffer = cqueue::buffer_select(entry.flags());
            self.taken.extend(buffer);
            let Some(watched) = self.watched.get_mut(&token) else { continue };
            if entry.user_data() & WRITE != 0 {
                done.push(Completion(token, Outcome::Writable));
                continue;
            }
            let outcome = match (watched.mode, buffer.map(usize::from)) {
                (Mode::Stream, Some(index)) if result > 0 => {
                    // A short read shows that the stream is drained, unless it is a leftover of the
                    // multishot request.
                    watched.is_catching_up &=
                        result as usize >= CATCH_UP_READ || cqueue::more(entry.flags());
                    Some(Outcome::Bytes(Buffers::span(index, result as usize)))
                }
                (Mode::Stream, _) if !matches!(-result, libc::ENOBUFS | libc::ECANCELED) => {
                    Some(Outcome::Ended((result < 0).then_some(-result)))
                }
                (Mode::Datagrams, Some(index)) if result > 0 => datagrams(buffers, index),
                _ => None,
            };
            if buffer.is_some() {
                watched.served = self.waits;
            }
            if !cqueue::more(entry.flags()) && !matches!(outcome, Some(Outcome::Ended(_))) {
                self.to_read.push(token);
            }
            done.extend(outcome.map(|outcome| Completion(token, outcome)));
        }
        any
    }
}

/// Reads the head that multishot `recvmsg` writes: the lengths of name, control and payload.
#[inline]
fn datagrams(buffers: &Buffers, index: usize) -> Option<Outcome> {
    let head = buffers.get(Buffers::span(index, Buffers::NAME));
    let length = |at| field(head, at).map(|bytes| u32::from_ne_bytes(bytes) as usize);
    buffers.datagrams(index, length(4)?, length(8)?).map(Outcome::Datagrams)
}

impl Drop for Uring {
    fn drop(&mut self) {
        // The kernel closes a ring in the background. Until then requests would keep their sockets'
        // ports in use, and must find no buffer. If either call fails, there was nothing to undo.
        let submitter = self.ring.submitter();
        let _ = submitter.unregister_buf_ring(GROUP);
        let timeout = Timespec::from(Duration::from_secs(1));
        let _ =
            submitter.register_sync_cancel(Some(timeout), io_uring::types::CancelBuilder::any());
        // A cancelled request lets go of its socket only when its deferred work has run.
        while self.enter(Duration::ZERO).is_ok() && self.ring.completion().count() > 0 {}
    }
}
