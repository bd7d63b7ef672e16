//! A blocking NDN client, with which a test plays a consumer, a producer or a neighbouring router.

mod address;
mod management;
mod packets;
mod producer;
mod socket;

use std::collections::VecDeque;
use std::net::{TcpListener, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use poolcache_wire::{
    Interest, Kind, LinkFrame, LinkHeader, NackReason, NameBuf, Reassembler, ReassemblyLimits,
};

pub use address::Address;
pub use management::signing;
pub(crate) use packets::random;
pub use packets::{Encode, Received, data, fresh_nonce, interest, name};
pub use producer::Producer;
use socket::Socket;

use crate::{PATIENCE, QUIET, eventually};

/// One face of a forwarder, seen from the other end.
#[derive(Debug)]
pub struct Client {
    socket: Socket,
    unread: Vec<u8>,
    reassembler: Reassembler<()>,
    frame_lens: Vec<usize>,
    /// What arrived while [`Client::request`] waited for something else.
    set_aside: VecDeque<Received>,
}

impl Client {
    fn new(socket: Socket) -> Self {
        Self {
            socket,
            unread: Vec::new(),
            reassembler: Reassembler::new(ReassemblyLimits::default()),
            frame_lens: Vec::new(),
            set_aside: VecDeque::new(),
        }
    }

    /// Connects to a forwarder.
    pub fn connect(address: &Address) -> Result<Self> {
        let socket = Socket::connect(address);
        socket.map(Self::new).with_context(|| format!("cannot connect to {address}"))
    }

    /// Talks over a connected UDP socket: for a peer whose port the forwarder must know first.
    pub fn over_udp(socket: UdpSocket) -> Self {
        Self::new(Socket::Udp(socket))
    }

    /// Waits for a forwarder to connect.
    pub fn accept(listener: &TcpListener) -> Result<Self> {
        listener.set_nonblocking(true)?;
        let (stream, _) = eventually("the forwarder to connect", || Ok(listener.accept().ok()))?;
        Ok(Self::new(Socket::tcp(stream)?))
    }

    /// This end's address, which the forwarder calls the remote URI. A Unix client has none.
    pub fn local_address(&self) -> Option<Address> {
        self.socket.local_address()
    }

    /// Sends a packet, or any bytes, in one write.
    pub fn send(&mut self, packet: impl Encode) -> Result<()> {
        self.socket.write(&packet.into_bytes()).context("cannot send to the forwarder")
    }

    /// Sends a packet under link fields.
    pub fn send_with(&mut self, header: LinkHeader<'_>, packet: impl Encode) -> Result<()> {
        let mut frame = Vec::new();
        header.encode(&packet.into_bytes(), &mut frame);
        self.send(&frame)
    }

    /// The next packet, reassembled if need be, or `None` after `wait`.
    pub fn receive(&mut self, wait: Duration) -> Result<Option<Received>> {
        match self.set_aside.pop_front() {
            Some(packet) => Ok(Some(packet)),
            None => self.read_packet(Instant::now() + wait),
        }
    }

    fn read_packet(&mut self, until: Instant) -> Result<Option<Received>> {
        while let Some(frame) = self.socket.read_frame(&mut self.unread, until)? {
            let mut whole = Vec::new();
            match LinkFrame::parse(&frame).context("the forwarder sent a malformed frame")? {
                LinkFrame::Idle => {}
                LinkFrame::Packet(..) => whole.clone_from(&frame),
                LinkFrame::Fragment(piece) => {
                    self.reassembler.push((), &piece, Duration::ZERO, &mut whole)?;
                }
            }
            self.frame_lens.push(frame.len());
            if !whole.is_empty() {
                let packet = Received::parse(whole, std::mem::take(&mut self.frame_lens));
                return packet.map(Some).context("the forwarder sent a malformed packet");
            }
            if Instant::now() > until {
                break;
            }
        }
        Ok(None)
    }

    /// Every packet up to the first pause of [`QUIET`].
    pub fn drain(&mut self) -> Result<Vec<Received>> {
        let (start, mut packets) = (Instant::now(), Vec::new());
        while let Some(packet) = self.receive(QUIET)? {
            ensure!(start.elapsed() < PATIENCE, "packets keep coming, such as {packet}");
            packets.push(packet);
        }
        Ok(packets)
    }

    fn expect(&mut self, kind: Kind, name: &NameBuf) -> Result<Received> {
        match self.receive(PATIENCE)? {
            Some(packet) if (packet.kind, &packet.name) == (kind, name) => Ok(packet),
            Some(packet) => bail!("expected {kind:?} {name}, got {packet}"),
            None => bail!("expected {kind:?} {name}, got nothing"),
        }
    }

    /// The next packet, which must be an Interest of this name.
    pub fn expect_interest(&mut self, name: &NameBuf) -> Result<Received> {
        self.expect(Kind::Interest, name)
    }

    /// The next packet, which must be Data of this name.
    pub fn expect_data(&mut self, name: &NameBuf) -> Result<Received> {
        self.expect(Kind::Data, name)
    }

    /// The next packet, which must be a Nack of this name and reason.
    pub fn expect_nack(&mut self, name: &NameBuf, reason: NackReason) -> Result<Received> {
        let nack = self.expect(Kind::Nack, name)?;
        ensure!(nack.header().nack == Some(reason), "expected reason {reason:?}, got {nack}");
        Ok(nack)
    }

    /// Fails if a packet comes within [`QUIET`].
    pub fn expect_nothing(&mut self) -> Result<()> {
        self.receive(QUIET)?.map_or(Ok(()), |packet| bail!("expected nothing, got {packet}"))
    }

    /// Waits for the forwarder to close the stream, ignoring what it sends before.
    pub fn expect_closed(&mut self) -> Result<()> {
        eventually("the forwarder to close the connection", || {
            Ok((self.socket.read(&mut [0; 16 << 10], QUIET)? == Some(0)).then_some(()))
        })
    }

    /// Sends an Interest and waits for its Data or Nack. Other packets are kept for later.
    pub fn request(&mut self, interest: impl Encode) -> Result<Received> {
        let bytes = interest.into_bytes();
        let interest = Interest::parse(&bytes)?;
        self.send(&bytes)?;
        let until = Instant::now() + PATIENCE;
        while let Some(packet) = self.read_packet(until)?.filter(|_| Instant::now() < until) {
            match packet.kind {
                Kind::Data if interest.matches(&packet.data()) => return Ok(packet),
                Kind::Nack if packet.name.as_name() == interest.name() => return Ok(packet),
                _ => self.set_aside.push_back(packet),
            }
        }
        bail!("no answer to Interest {}", interest.name())
    }

    /// [`Client::request`], where a Nack is an error.
    pub fn fetch(&mut self, interest: impl Encode) -> Result<Received> {
        let answer = self.request(interest)?;
        ensure!(answer.kind == Kind::Data, "expected Data, got {answer}");
        Ok(answer)
    }
}
