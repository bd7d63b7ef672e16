//! The descriptors that a worker watches, and which transport each belongs to.

use std::io;
use std::net::UdpSocket;
use std::os::fd::RawFd;
use std::sync::Arc;

use ahash::AHashMap;
use poolcache_tables::FaceId;

use crate::Io;
use crate::channel::udp::UdpChannel;
use crate::sys::{Driver, Mode, Token};

pub(crate) enum Source {
    /// Something that only ends the sleep.
    Signal,
    Stream(FaceId),
    /// A UDP socket, and the kernel's last count of drops there.
    Datagrams(Senders, u32),
}

/// Whose datagrams a socket gets.
pub(crate) enum Senders {
    /// Anyone's: it is this worker's socket of the channel.
    Any(Arc<UdpChannel>),
    /// One peer's: the socket is connected to it.
    One {
        channel: Arc<UdpChannel>,
        _socket: UdpSocket,
    },
    Multicast(FaceId),
}

pub(crate) struct Poller {
    /// Dropped before the sockets that it watches.
    pub driver: Driver,
    sources: AHashMap<Token, Source>,
    last: Token,
}

impl Poller {
    pub fn new(io: Io) -> io::Result<Self> {
        Ok(Self { driver: Driver::new(io)?, sources: AHashMap::new(), last: Token(0) })
    }

    pub fn add(&mut self, fd: RawFd, source: Source) -> io::Result<Token> {
        let mode = match source {
            Source::Signal => Mode::Signal,
            Source::Stream(_) => Mode::Stream,
            Source::Datagrams(..) => Mode::Datagrams,
        };
        self.last.0 += 1;
        self.driver.watch(self.last, fd, mode)?;
        self.sources.insert(self.last, source);
        Ok(self.last)
    }

    #[inline]
    pub fn get(&mut self, token: Token) -> Option<&mut Source> {
        self.sources.get_mut(&token)
    }

    pub fn remove(&mut self, token: Token) {
        if let Some(_open_until_unwatched) = self.sources.remove(&token) {
            self.driver.unwatch(token);
        }
    }
}
