//! Reading with epoll, `recvmmsg` and large reads.

use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;

use ahash::AHashMap;
use libc::{EPOLL_CTL_ADD, EPOLL_CTL_DEL, EPOLL_CTL_MOD, EPOLLET, EPOLLIN, EPOLLOUT, c_int};

use super::Buffers;
use super::calls::{check, millis};
use super::completion::{CATCH_UP_READ, Completion, Mode, Outcome, Token};

/// The most buffers that one stream fills in a wait.
const STREAM_READS: usize = 4;

#[derive(Clone, Copy)]
struct Watched {
    fd: RawFd,
    mode: Mode,
    events: c_int,
    /// Whether it was paused, and has not been read to its end since.
    is_catching_up: bool,
}

pub(crate) struct Epoll {
    fd: OwnedFd,
    watched: AHashMap<Token, Watched>,
    /// One for each buffer, pointing into it and into `payloads`; made by the first wait.
    headers: Vec<libc::mmsghdr>,
    payloads: Vec<libc::iovec>,
}

impl Epoll {
    pub fn new() -> io::Result<Self> {
        // SAFETY: the call takes no pointer, and nobody else has the descriptor that it returns.
        let fd = unsafe { OwnedFd::from_raw_fd(check(libc::epoll_create1(libc::EPOLL_CLOEXEC))?) };
        Ok(Self { fd, watched: AHashMap::new(), headers: Vec::new(), payloads: Vec::new() })
    }

    /// Turns one kind of event on or off.
    fn want(&mut self, token: Token, event: c_int, is_wanted: bool) -> io::Result<()> {
        if let Some(Watched { events, .. }) = self.watched.get_mut(&token) {
            *events = if is_wanted { *events | event } else { *events & !event };
        }
        self.control(EPOLL_CTL_MOD, token)
    }

    fn control(&self, operation: c_int, token: Token) -> io::Result<()> {
        let Some(&Watched { fd, events, .. }) = self.watched.get(&token) else { return Ok(()) };
        let mut event = libc::epoll_event { events: events as u32, u64: token.0 };
        // SAFETY: the kernel reads `event` during the call.
        check(unsafe { libc::epoll_ctl(self.fd.as_raw_fd(), operation, fd, &mut event) }).map(drop)
    }

    pub fn watch(&mut self, token: Token, fd: RawFd, mode: Mode) -> io::Result<()> {
        let events = if mode == Mode::Signal { EPOLLIN | EPOLLET } else { EPOLLIN };
        self.watched.insert(token, Watched { fd, mode, events, is_catching_up: false });
        self.control(EPOLL_CTL_ADD, token).inspect_err(|_| self.unwatch(token))
    }

    pub fn unwatch(&mut self, token: Token) {
        // It fails only for what is not watched.
        let _ = self.control(EPOLL_CTL_DEL, token);
        self.watched.remove(&token);
    }

    pub fn await_writable(&mut self, token: Token) -> io::Result<()> {
        self.want(token, EPOLLOUT, true)
    }

    pub fn set_paused(&mut self, token: Token, is_paused: bool) {
        if let Some(watched) = self.watched.get_mut(&token) {
            watched.is_catching_up |= is_paused;
        }
        // A change of what is watched allocates nothing in the kernel, and so cannot fail.
        let _ = self.want(token, EPOLLIN, !is_paused);
    }

    pub fn wait(
        &mut self,
        timeout: Duration,
        buffers: &mut Buffers,
        done: &mut Vec<Completion>,
    ) -> io::Result<()> {
        // No more events than buffers, so each socket gets one; epoll takes the others in turn.
        let mut events = [libc::epoll_event { events: 0, u64: 0 }; Buffers::COUNT];
        // SAFETY: the pointer and the length are those of `events`.
        let count = unsafe {
            libc::epoll_wait(
                self.fd.as_raw_fd(),
                events.as_mut_ptr(),
                Buffers::COUNT as c_int,
                millis(timeout),
            )
        };
        let count = match check(count) {
            Err(error) if error.kind() == ErrorKind::Interrupted => 0,
            other => other? as usize,
        };
        let mut used = 0;
        for (index, event) in events[..count].iter().enumerate() {
            let (token, events) = (Token(event.u64), event.events as c_int);
            let Some(&Watched { fd, mode, is_catching_up, .. }) = self.watched.get(&token) else {
                continue;
            };
            let mut report = |outcome| done.push(Completion(token, outcome));
            if events & EPOLLOUT != 0 {
                self.want(token, EPOLLOUT, false)?;
                report(Outcome::Writable);
            }
            let share = (Buffers::COUNT - used) / (count - index);
            used += match mode {
                _ if events == EPOLLOUT => 0,
                Mode::Signal => 0,
                Mode::Stream if is_catching_up => {
                    let is_catching_up = read_stream(fd, buffers, used, CATCH_UP_READ, report);
                    self.watched
                        .entry(token)
                        .and_modify(|watched| watched.is_catching_up = is_catching_up);
                    1
                }
                Mode::Stream => {
                    let most = share.min(STREAM_READS);
                    let is_last =
                        |index| !read_stream(fd, buffers, index, Buffers::LEN, &mut report);
                    (used..used + most).position(is_last).map_or(most, |last| last + 1)
                }
                Mode::Datagrams => self.read_datagrams(fd, buffers, used, share, report),
            };
        }
        Ok(())
    }

    /// Returns how many of the `share` buffers from `first` it has filled.
    fn read_datagrams(
        &mut self,
        fd: RawFd,
        buffers: &mut Buffers,
        first: usize,
        share: usize,
        mut report: impl FnMut(Outcome),
    ) -> usize {
        if self.headers.is_empty() {
            self.init_headers(buffers);
        }
        let headers = &mut self.headers[first..first + share];
        // SAFETY: the headers point into `payloads`, which never changes, and into `buffers`, which
        // this function has borrowed mutably; their lengths are those of the buffers' parts.
        let count = unsafe {
            libc::recvmmsg(
                fd,
                headers.as_mut_ptr(),
                share as u32,
                libc::MSG_DONTWAIT as _,
                std::ptr::null_mut(),
            )
        };
        // An error is a report from the network about an earlier datagram; the socket stays good.
        let count = count.max(0) as usize;
        for (index, header) in (first..).zip(&mut headers[..count]) {
            let control_len: usize = header.msg_hdr.msg_controllen as _;
            if let Some(found) = buffers.datagrams(index, control_len, header.msg_len as usize) {
                report(Outcome::Datagrams(found));
            }
            reset_lengths(&mut header.msg_hdr);
        }
        count
    }

    #[cold]
    fn init_headers(&mut self, buffers: &mut Buffers) {
        let mut at = |index, offset| buffers.pointer(index).wrapping_add(offset).cast();
        let iov_len = Buffers::LEN - Buffers::PAYLOAD;
        self.payloads = (0..Buffers::COUNT)
            .map(|i| libc::iovec { iov_base: at(i, Buffers::PAYLOAD), iov_len })
            .collect();
        for (index, payload) in self.payloads.iter_mut().enumerate() {
            // SAFETY: the structure is integers and pointers, for which zero is a value.
            let mut header: libc::mmsghdr = unsafe { std::mem::zeroed() };
            header.msg_hdr.msg_name = at(index, Buffers::NAME);
            header.msg_hdr.msg_control = at(index, Buffers::CONTROL);
            (header.msg_hdr.msg_iov, header.msg_hdr.msg_iovlen) = (payload, 1);
            reset_lengths(&mut header.msg_hdr);
            self.headers.push(header);
        }
    }
}

pub(super) fn reset_lengths(header: &mut libc::msghdr) {
    header.msg_namelen = (Buffers::CONTROL - Buffers::NAME) as _;
    header.msg_controllen = (Buffers::PAYLOAD - Buffers::CONTROL) as _;
}

/// Reads `most` bytes at most into a buffer, and says whether there were that many.
fn read_stream(
    fd: RawFd,
    buffers: &mut Buffers,
    index: usize,
    most: usize,
    report: impl FnOnce(Outcome),
) -> bool {
    let most = most.min(Buffers::LEN);
    // SAFETY: a buffer has that length, and this function has borrowed them mutably.
    let len = unsafe { libc::recv(fd, buffers.pointer(index).cast(), most, libc::MSG_DONTWAIT) };
    match check(len as c_int) {
        Ok(0) => report(Outcome::Ended(None)),
        Ok(len) => report(Outcome::Bytes(Buffers::span(index, len as usize))),
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
        Err(error) => report(Outcome::Ended(error.raw_os_error())),
    }
    len as usize == most
}
