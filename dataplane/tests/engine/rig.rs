//! A forwarder of any number of workers on the test's own thread, and packets to give it.

use poolcache_dataplane::{
    Capacity, Counters, EngineConfig, FaceId, FibWriter, Frame, Instant, NextHop, Policy, Worker,
};
use poolcache_wire::{DataBuilder, InterestBuilder, LinkHeader, NackReason, NameBuf, Nonce};

use crate::output::RecordingOutput;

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

pub struct Node {
    pub fib: FibWriter,
    pub workers: Vec<Worker>,
    pub now: Instant,
    /// The worker that received last.
    receiver: usize,
    out: RecordingOutput,
}

impl Node {
    /// One worker with a cache of 100 packets, and a default route to `UP`.
    pub fn new() -> Self {
        Self::of(1, &EngineConfig::new(Capacity::Packets(100), Policy::default()))
    }

    pub fn of(workers: usize, config: &EngineConfig) -> Self {
        let (fib, out) = (FibWriter::new(), RecordingOutput::new(workers));
        let workers = Worker::team(workers, &config.clone().seeded(7), &fib.fib());
        let mut node = Self { fib, workers, now: Instant::ZERO, receiver: 0, out };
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
        self.receiver = (self.receiver + 1) % self.workers.len();
        self.out.run(&mut self.workers[self.receiver], |worker, out| worker.receive(frames, out));
        self.settle()
    }

    pub fn reforward(&mut self) -> Sent {
        for worker in &mut self.workers {
            self.out.run(worker, |worker, out| worker.engine_mut().reforward(self.now, out));
        }
        self.settle()
    }

    /// Lets the workers finish, and returns what they have sent.
    pub fn settle(&mut self) -> Sent {
        self.out.settle(&mut self.workers, self.now);
        self.out.sent.sort();
        std::mem::take(&mut self.out.sent)
    }

    pub fn counters(&self) -> Counters {
        self.workers.iter().map(|worker| worker.engine().counters()).sum()
    }

    pub fn pending(&self) -> u64 {
        self.workers.iter().map(|worker| worker.engine().usage().pending).sum()
    }
}
