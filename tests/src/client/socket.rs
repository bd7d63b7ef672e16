//! Whole frames over a blocking stream or datagram socket.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use poolcache_wire::frame_len;

use super::Address;
use crate::PATIENCE;

#[derive(Debug)]
pub(super) enum Socket {
    Unix(UnixStream),
    Tcp(TcpStream),
    Udp(UdpSocket),
}

impl Socket {
    pub fn connect(address: &Address) -> io::Result<Self> {
        match address {
            Address::Unix(path) => {
                let stream = UnixStream::connect(path)?;
                stream.set_write_timeout(Some(PATIENCE))?;
                Ok(Self::Unix(stream))
            }
            Address::Tcp(remote) => Self::tcp(TcpStream::connect_timeout(remote, PATIENCE)?),
            Address::Udp(remote) => {
                let any: IpAddr = match remote.ip() {
                    IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
                    IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
                };
                let socket = UdpSocket::bind((any, 0))?;
                socket.connect(remote)?;
                Ok(Self::Udp(socket))
            }
        }
    }

    pub fn tcp(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Self::Tcp(stream))
    }

    pub fn local_address(&self) -> Option<Address> {
        match self {
            Self::Unix(_) => None,
            Self::Tcp(stream) => stream.local_addr().ok().map(Address::Tcp),
            Self::Udp(socket) => socket.local_addr().ok().map(Address::Udp),
        }
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Unix(stream) => stream.write_all(bytes),
            Self::Tcp(stream) => stream.write_all(bytes),
            Self::Udp(socket) => socket.send(bytes).map(drop),
        }
    }

    /// `None` if nothing came in time; 0 at the end of a stream.
    pub fn read(&mut self, into: &mut [u8], wait: Duration) -> io::Result<Option<usize>> {
        let wait = Some(wait.max(Duration::from_micros(1)));
        let result = match self {
            Self::Unix(stream) => stream.set_read_timeout(wait).and_then(|()| stream.read(into)),
            Self::Tcp(stream) => stream.set_read_timeout(wait).and_then(|()| stream.read(into)),
            Self::Udp(socket) => socket.set_read_timeout(wait).and_then(|()| socket.recv(into)),
        };
        match result.as_ref().map_err(io::Error::kind) {
            Err(ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted) => Ok(None),
            Err(ErrorKind::ConnectionReset) => Ok(Some(0)),
            _ => result.map(Some),
        }
    }

    /// The next frame. `unread` holds what came after the previous one.
    pub fn read_frame(&mut self, unread: &mut Vec<u8>, until: Instant) -> Result<Option<Vec<u8>>> {
        let mut chunk = [0; 16 << 10];
        loop {
            let len = frame_len(unread).context("the forwarder sent what is no NDN frame")?;
            if let Some(len) = len.filter(|&len| len <= unread.len()) {
                return Ok(Some(unread.drain(..len).collect()));
            }
            match self.read(&mut chunk, until.saturating_duration_since(Instant::now()))? {
                Some(len) if matches!(self, Self::Udp(_)) => return Ok(Some(chunk[..len].into())),
                Some(len) => {
                    ensure!(len > 0, "the forwarder closed the connection");
                    unread.extend_from_slice(&chunk[..len]);
                }
                None if Instant::now() >= until => return Ok(None),
                None => {}
            }
        }
    }
}
