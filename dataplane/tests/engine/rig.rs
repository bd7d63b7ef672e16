//! A forwarder of any number of workers on the test's own thread, and packets to give it.

use poolcache_dataplane::{
    Capacity, Counters, EngineConfig, FaceId, FibWriter, Frame, Instant, NextHop, Output, Policy,
    Recall, Worker,
};
use poolcache_wire::{DataBuilder, InterestBuilder, LinkHeader, NackReason, NameBuf, Nonce};

pub const A: FaceId = FaceId::remote(300);
pub const B: FaceId = FaceId::remote(301);
pub const APP: FaceId = FaceId::local(302);
pub const UP: FaceId = FaceId::remote(400);
pub const UP2: FaceId = FaceId::remote(401);

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

pub fn interest(uri: &str, nonce: u32) -> Vec<u8> {
    interest_with(uri, nonce, |interest| interest)
}

pub fn interest_with(
    uri: &str,
    nonce: u32,
    more: fn(InterestBuilder<'_>) -> InterestBuilder<'_>,
) -> Vec<u8> {
    more(InterestBuilder::new(name(uri).as_name()).nonce(Nonce(nonce))).to_vec()
}

pub fn data(uri: &str) -> Vec<u8> {
    DataBuilder::new(name(uri).as_name()).freshness_ms(1000).content(uri.as_bytes()).to_vec()
}

pub fn under(header: LinkHeader<'_>, packet: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    header.encode(packet, &mut frame);
    frame
}

pub fn nack(interest: &[u8], reason: NackReason) -> Vec<u8> {
    under(LinkHeader { nack: Some(reason), ..LinkHeader::default() }, interest)
}

/// Frames with their faces, sorted.
pub type Sent = Vec<(FaceId, Vec<u8>)>;

/// One worker's faces. Those with an odd number can be sent on by one worker only.
struct Port<'a> {
    worker: usize,
    workers: usize,
    sent: &'a mut Sent,
    /// Lent packets, which are read only when they are recalled: the place in `sent`, and the source.
    loans: Vec<(usize, *const [u8], FaceId)>,
}

impl<'a> Port<'a> {
    fn new(worker: usize, workers: usize, sent: &'a mut Sent) -> Self {
        Self { worker, workers, sent, loans: Vec::new() }
    }
}

impl Output for Port<'_> {
    fn send(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], _: FaceId) {
        assert_eq!(self.other_worker_for(face), None, "sent by the wrong worker");
        self.sent.push((face, under(*header, packet)));
    }

    #[allow(unsafe_code)]
    unsafe fn lend(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        self.loans.push((self.sent.len(), packet, from));
        self.send(face, header, &vec![0xee; packet.len()], from);
    }

    fn recall(&mut self, which: Recall) {
        let is_due = |loan: &mut (_, _, _)| which == Recall::All || loan.2 == FaceId::CONTENT_STORE;
        for (place, packet, _) in self.loans.extract_if(.., is_due) {
            let frame = &mut self.sent[place].1;
            frame.truncate(frame.len() - packet.len());
            #[allow(unsafe_code)]
            // SAFETY: the engine keeps it until now.
            frame.extend(unsafe { &*packet });
        }
    }

    fn other_worker_for(&self, face: FaceId) -> Option<usize> {
        let home = face.number() as usize / 2 % self.workers;
        (face.number() % 2 == 1 && home != self.worker).then_some(home)
    }
}

pub struct Node {
    pub fib: FibWriter,
    pub workers: Vec<Worker>,
    pub now: Instant,
    turn: usize,
}

impl Node {
    /// One worker with a cache of 100 packets, and a default route to `UP`.
    pub fn new() -> Self {
        Self::of(1, &EngineConfig::new(Capacity::Packets(100), Policy::default()))
    }

    pub fn of(workers: usize, config: &EngineConfig) -> Self {
        let fib = FibWriter::new();
        let workers = Worker::team(workers, &config.clone().seeded(7), &fib.fib());
        let mut node = Self { fib, workers, now: Instant::ZERO, turn: 0 };
        node.route("/", &[UP]);
        node
    }

    /// Cheapest first.
    pub fn route(&mut self, prefix: &str, faces: &[FaceId]) {
        let hops =
            Vec::from_iter(faces.iter().zip(0..).map(|(&face, cost)| NextHop { face, cost }));
        self.fib.set_route(name(prefix).as_name(), &hops);
    }

    pub fn wait(&mut self, millis: u64) {
        self.now = self.now.plus_ms(millis);
    }

    pub fn send(&mut self, face: FaceId, frame: &[u8]) -> Sent {
        self.burst(&[Frame::new(face, self.now, frame)])
    }

    /// The workers take turns to receive.
    pub fn burst(&mut self, frames: &[Frame<'_>]) -> Sent {
        let (mut sent, workers) = (Sent::new(), self.workers.len());
        self.turn = (self.turn + 1) % workers;
        self.workers[self.turn].receive(frames, &mut Port::new(self.turn, workers, &mut sent));
        self.settle(sent)
    }

    pub fn reforward(&mut self) -> Sent {
        let (mut sent, workers) = (Sent::new(), self.workers.len());
        for (worker, each) in self.workers.iter_mut().enumerate() {
            each.engine_mut().reforward(self.now, &mut Port::new(worker, workers, &mut sent));
        }
        self.settle(sent)
    }

    pub fn settle(&mut self, mut sent: Sent) -> Sent {
        let workers = self.workers.len();
        for _ in 0..10_000 {
            for (worker, each) in self.workers.iter_mut().enumerate() {
                each.poll(self.now, &mut Port::new(worker, workers, &mut sent));
            }
            if self.workers[0].is_settled() {
                sent.sort();
                return sent;
            }
        }
        panic!("packets keep going round between the workers");
    }

    pub fn counters(&self) -> Counters {
        self.workers.iter().map(|worker| worker.engine().counters()).sum()
    }

    pub fn pending(&self) -> u64 {
        self.workers.iter().map(|worker| worker.engine().usage().pending).sum()
    }
}
