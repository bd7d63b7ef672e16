//! Faces whose reactors the test turns by hand, and packets to send through them.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use poolcache_dataplane::{FaceId, Output};
use poolcache_faces::{
    Config, FaceDrop, FaceEvent, FaceUri, Faces, Io, ManagementPacket, Reactor, Started,
};
use poolcache_wire::management::FaceEventKind;
use poolcache_wire::{DataBuilder, InterestBuilder, LinkHeader, NameBuf, Nonce, frame_len};
use tempfile::TempDir;

pub const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug, PartialEq)]
pub struct ReceivedFrame {
    pub face: FaceId,
    pub bytes: Vec<u8>,
    pub via: Option<FaceId>,
}

pub struct Rig {
    pub faces: Faces,
    pub reactors: Vec<Reactor>,
    pub events: Receiver<FaceEvent>,
    pub management: Receiver<ManagementPacket>,
    pub got: Vec<ReceivedFrame>,
    pub dir: TempDir,
}

/// Runs `test` on epoll and, where the kernel allows it, on io_uring.
pub fn each_io(config: Config, test: impl Fn(Rig)) {
    for io in [Io::Epoll, Io::Uring] {
        match Faces::start(Config { io, ..config.clone() }) {
            Ok(started) => {
                println!("on {io}");
                test(Rig::new(started));
            }
            // Written past the harness, which shows no output of a test that passes.
            Err(error) if io == Io::Uring => {
                std::io::stderr().write_all(format!("skipped: {error}\n").as_bytes()).unwrap()
            }
            Err(error) => panic!("{error}"),
        }
    }
}

pub fn on_both_drivers(test: impl Fn(Rig)) {
    each_io(Config::default(), test);
}

impl Rig {
    pub fn new(Started { faces, reactors, events, management, .. }: Started) -> Self {
        let reactors = reactors.into_iter().map(|seed| seed.start().unwrap()).collect();
        Self { faces, reactors, events, management, got: Vec::new(), dir: TempDir::new().unwrap() }
    }

    /// Another set of faces on the same kind of I/O.
    pub fn sibling(&self) -> Self {
        Self::new(Faces::start(Config { io: self.faces.io(), ..Config::default() }).unwrap())
    }

    pub fn turn(&mut self) {
        for reactor in &mut self.reactors {
            let keep = |frames: &[poolcache_dataplane::Frame<'_>], _: &mut _| {
                self.got.extend(frames.iter().map(|f| ReceivedFrame {
                    face: f.face,
                    bytes: f.bytes.to_vec(),
                    via: f.via,
                }));
            };
            reactor.poll(Duration::from_millis(1), keep).unwrap();
            reactor.flush();
        }
    }

    #[track_caller]
    pub fn until<T>(&mut self, mut found: impl FnMut(&mut Self) -> Option<T>) -> T {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            if let Some(found) = found(self) {
                return found;
            }
            assert!(Instant::now() < deadline, "waited in vain; drops: {:?}", self.faces.drops());
            self.turn();
        }
    }

    #[track_caller]
    pub fn receive(&mut self, count: usize) -> Vec<ReceivedFrame> {
        self.until(|rig| (rig.got.len() >= count).then(|| rig.got.drain(..count).collect()))
    }

    #[track_caller]
    pub fn next(&mut self) -> ReceivedFrame {
        self.receive(1).remove(0)
    }

    #[track_caller]
    pub fn event(&mut self, kind: FaceEventKind) -> FaceEvent {
        self.until(|rig| rig.events.try_iter().find(|event| event.kind == kind))
    }

    pub fn dropped(&self, reason: FaceDrop) -> u64 {
        self.faces.drops().into_iter().find(|(its, _)| *its == reason).unwrap().1
    }

    #[track_caller]
    pub fn await_drops(&mut self, reason: FaceDrop, count: u64) {
        self.until(|rig| (rig.dropped(reason) >= count).then_some(()));
        assert_eq!(self.dropped(reason), count);
    }

    pub fn send_under(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8]) {
        let worker = self.reactors[0].output().other_worker_for(face).unwrap_or(0);
        self.reactors[worker].output().send(face, header, packet, FaceId::CONTENT_STORE);
    }

    pub fn send(&mut self, face: FaceId, packet: &[u8]) {
        self.send_under(face, &LinkHeader::default(), packet);
    }

    pub fn listen(&self, uri: &str) -> SocketAddr {
        self.faces.listen(&uri.parse().unwrap()).unwrap().socket_addr().unwrap()
    }

    pub fn unix_uri(&self) -> FaceUri {
        FaceUri::Unix(self.dir.path().join("nfd.sock"))
    }

    /// A client that has said nothing yet.
    pub fn connect(&self) -> UnixStream {
        if !self.faces.channels().contains(&self.unix_uri()) {
            self.faces.listen(&self.unix_uri()).unwrap();
        }
        let client = UnixStream::connect(self.dir.path().join("nfd.sock")).unwrap();
        client.set_nonblocking(true).unwrap();
        client
    }

    /// A client that has sent one Interest, and its face.
    pub fn client(&mut self) -> (UnixStream, FaceId) {
        let mut client = self.connect();
        client.write_all(&interest(0)).unwrap();
        (client, self.next().face)
    }

    /// A UDP peer that has sent `count` Interests, and its face.
    pub fn peer(&mut self, listener: SocketAddr, count: u32) -> (UdpSocket, FaceId) {
        let peer = udp_to(listener);
        let faces = (0..count).map(|number| {
            peer.send(&interest(number)).unwrap();
            self.next().face
        });
        let face = faces.reduce(|_, last| last).unwrap();
        (peer, face)
    }

    #[track_caller]
    pub fn datagram(&mut self, peer: &UdpSocket) -> Vec<u8> {
        let mut buffer = [0; 10_000];
        let len = self.until(|_| peer.recv(&mut buffer).ok());
        buffer[..len].to_vec()
    }

    /// Writes to a non-blocking stream.
    pub fn write(&mut self, stream: &mut impl Write, mut bytes: &[u8]) {
        self.until(|_| {
            bytes = &bytes[stream.write(bytes).unwrap_or(0)..];
            bytes.is_empty().then_some(())
        });
    }

    /// Reads from a non-blocking stream until there are `len` bytes or it ends.
    #[track_caller]
    pub fn read(&mut self, stream: &mut impl Read, len: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.until(|_| match stream.take((len - bytes.len()) as u64).read_to_end(&mut bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => None,
            _ => Some(()),
        });
        bytes
    }

    #[track_caller]
    pub fn read_frame(&mut self, stream: &mut impl Read) -> Vec<u8> {
        let mut frame = self.read(stream, 4);
        let len = frame_len(&frame).unwrap().unwrap();
        frame.extend(self.read(stream, len - 4));
        frame
    }
}

pub fn udp_to(listener: SocketAddr) -> UdpSocket {
    let peer = UdpSocket::bind((listener.ip(), 0)).unwrap();
    peer.connect(listener).unwrap();
    peer.set_nonblocking(true).unwrap();
    peer
}

fn name(number: u32) -> NameBuf {
    format!("/test/{number:08}").parse().unwrap()
}

pub fn interest(number: u32) -> Vec<u8> {
    InterestBuilder::new(name(number).as_name()).nonce(Nonce(number)).to_vec()
}

pub fn data(number: u32, payload: usize) -> Vec<u8> {
    let content: Vec<u8> = (0..payload).map(|at| (at as u32 ^ number) as u8).collect();
    DataBuilder::new(name(number).as_name()).content(&content).unsigned().to_vec()
}

pub fn framed(header: &LinkHeader<'_>, packet: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    header.encode(packet, &mut frame);
    frame
}

/// The packet in `frames`, which are all its fragments.
pub fn reassembled(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let (mut reassembler, mut whole) =
        (poolcache_wire::Reassembler::new(Default::default()), Vec::new());
    for frame in frames {
        let Ok(poolcache_wire::LinkFrame::Fragment(fragment)) =
            poolcache_wire::LinkFrame::parse(&frame)
        else {
            panic!("not a fragment");
        };
        reassembler.push((), &fragment, Duration::ZERO, &mut whole).unwrap();
    }
    match poolcache_wire::LinkFrame::parse(&whole) {
        Ok(poolcache_wire::LinkFrame::Packet(_, packet)) => packet.to_vec(),
        other => panic!("not a packet: {other:?}"),
    }
}
