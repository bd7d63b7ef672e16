//! The system calls, and the memory that they read and write.
#![allow(unsafe_code)]

mod address;
mod buffers;
mod calls;
mod epoll;
mod gather;
mod sender;
mod steering;
mod uring;

use std::io;
use std::net::SocketAddr;
use std::os::fd::RawFd;
use std::time::Duration;

pub(crate) use address::Address;
pub(crate) use buffers::{Buffers, Span};
pub(crate) use calls::{
    credentials, event_fd, interface_index, raise_file_limit, readable, set_option, unsent_bytes,
};
pub(crate) use gather::{Gather, Payload};
pub(crate) use sender::{Message, Sender};
pub(crate) use steering::steer;

use crate::Io;

/// The most that is read at once from a stream that was paused, until it has no more. A whole read
/// brings thousands of Interests, whose PIT entries and Data then push each other out of the CPU's cache.
const SIP: usize = 16 << 10;

/// Names something that is watched. No token is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Token(pub u64);

/// What a driver does with a descriptor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Reads datagrams.
    Datagrams,
    /// Reads bytes.
    Stream,
    /// Only ends the wait, each time that there is something new to read.
    Signal,
}

/// Datagrams of one sender, side by side.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Datagrams {
    pub span: Span,
    pub from: SocketAddr,
    /// The length of each but the last, which may be shorter. Never 0.
    pub segment: usize,
    /// How many the kernel has dropped at this socket so far, modulo 2^32.
    pub overflow: Option<u32>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Outcome {
    Datagrams(Datagrams),
    Bytes(Span),
    /// A stream has ended, with this error number or else in order.
    Ended(Option<i32>),
    Writable,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Completion(pub Token, pub Outcome);

/// Waits for sockets and reads them.
pub(crate) enum Driver {
    Uring(Box<uring::Uring>),
    Epoll(epoll::Epoll),
}

impl Driver {
    pub fn new(io: Io) -> io::Result<Self> {
        Ok(match io {
            Io::Uring => Self::Uring(Box::new(uring::Uring::new()?)),
            Io::Auto | Io::Epoll => Self::Epoll(epoll::Epoll::new()?),
        })
    }

    /// `fd` must stay open until [`unwatch`](Self::unwatch).
    pub fn watch(&mut self, token: Token, fd: RawFd, mode: Mode) -> io::Result<()> {
        match self {
            Self::Uring(uring) => uring.watch(token, fd, mode),
            Self::Epoll(epoll) => return epoll.watch(token, fd, mode),
        }
        Ok(())
    }

    pub fn unwatch(&mut self, token: Token) {
        match self {
            Self::Uring(uring) => uring.unwatch(token),
            Self::Epoll(epoll) => epoll.unwatch(token),
        }
    }

    /// Stops reading a socket, or goes on. Nothing is lost, and one more read may still come. A
    /// stream goes on in reads of [`SIP`] bytes.
    pub fn set_paused(&mut self, token: Token, is_paused: bool) {
        match self {
            Self::Uring(uring) => uring.set_paused(token, is_paused),
            Self::Epoll(epoll) => epoll.set_paused(token, is_paused),
        }
    }

    /// Asks for one [`Outcome::Writable`].
    pub fn await_writable(&mut self, token: Token) -> io::Result<()> {
        match self {
            Self::Uring(uring) => uring.await_writable(token),
            Self::Epoll(epoll) => return epoll.await_writable(token),
        }
        Ok(())
    }

    /// Takes all buffers back and reads into them, sharing them among the sockets that have
    /// something. A driver is always given the same `buffers`.
    pub fn wait(
        &mut self,
        timeout: Duration,
        buffers: &mut Buffers,
        done: &mut Vec<Completion>,
    ) -> io::Result<()> {
        match self {
            Self::Uring(uring) => uring.wait(timeout, buffers, done),
            Self::Epoll(epoll) => epoll.wait(timeout, buffers, done),
        }
    }
}

/// The result of a call that returns -1 on failure.
fn check(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// A time-out for `poll` and `epoll_wait`, rounded up.
fn millis(timeout: Duration) -> libc::c_int {
    timeout.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(libc::c_int::MAX)
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::fd::AsRawFd;
    use std::os::unix::net::UnixStream;

    use super::*;

    #[test]
    fn a_stream_that_was_paused_is_read_in_sips_until_it_has_no_more() {
        for io in [Io::Epoll, Io::Uring] {
            let mut buffers = Buffers::new().unwrap();
            let (mut peer, ours) = UnixStream::pair().unwrap();
            let Ok(mut driver) = Driver::new(io) else {
                // Written past the harness, which shows no output of a test that passes.
                writeln!(io::stderr(), "skipped: {io} is not available").unwrap();
                continue;
            };
            let mut reads = |driver: &mut Driver, len: usize| {
                peer.write_all(&vec![0; len]).unwrap();
                let mut done = Vec::new();
                for _ in 0..5 {
                    driver.wait(Duration::from_millis(1), &mut buffers, &mut done).unwrap();
                }
                Vec::from_iter(done.iter().map(|Completion(_, outcome)| match outcome {
                    Outcome::Bytes(span) => span.end - span.start,
                    other => panic!("{other:?}"),
                }))
            };
            driver.watch(Token(1), ours.as_raw_fd(), Mode::Stream).unwrap();
            assert_eq!(reads(&mut driver, 2 * SIP), [2 * SIP]);
            driver.set_paused(Token(1), true);
            assert_eq!([0, 2 * SIP].map(|len| reads(&mut driver, len).len()), [0, 0]);
            driver.set_paused(Token(1), false);
            assert_eq!(reads(&mut driver, 7), [SIP, SIP, 7]);
            assert_eq!(reads(&mut driver, 2 * SIP), [2 * SIP]);
        }
    }
}
