//! One interface over io_uring and epoll.

use std::io;
use std::os::fd::RawFd;
use std::time::Duration;

use super::{Buffers, Completion, Mode, Token, epoll, uring};
use crate::Io;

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
    /// stream goes on in reads of [`CATCH_UP_READ`](super::completion::CATCH_UP_READ) bytes.
    pub fn set_paused(&mut self, token: Token, is_paused: bool) {
        match self {
            Self::Uring(uring) => uring.set_paused(token, is_paused),
            Self::Epoll(epoll) => epoll.set_paused(token, is_paused),
        }
    }

    /// Asks for one [`Writable`](super::Outcome::Writable) completion.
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

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::fd::AsRawFd;
    use std::os::unix::net::UnixStream;

    use super::*;
    use crate::sys::Outcome;
    use crate::sys::completion::CATCH_UP_READ;

    #[test]
    fn a_stream_that_was_paused_is_read_in_small_reads_until_it_is_drained() {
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
            assert_eq!(reads(&mut driver, 2 * CATCH_UP_READ), [2 * CATCH_UP_READ]);
            driver.set_paused(Token(1), true);
            assert_eq!([0, 2 * CATCH_UP_READ].map(|len| reads(&mut driver, len).len()), [0, 0]);
            driver.set_paused(Token(1), false);
            assert_eq!(reads(&mut driver, 7), [CATCH_UP_READ, CATCH_UP_READ, 7]);
            assert_eq!(reads(&mut driver, 2 * CATCH_UP_READ), [2 * CATCH_UP_READ]);
        }
    }
}
