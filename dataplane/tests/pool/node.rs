//! One member: a forwarder of any number of workers on the test's own thread.

use poolcache_dataplane::scheme::{NodeInfo, SchemeKind};
use poolcache_dataplane::{
    Capacity, Counters, Engine, EngineConfig, FaceId, FibWriter, Frame, Instant, NextHop, Output,
    Policy, Recall, Usage, Worker,
};
use poolcache_heap::allocations;
use poolcache_wire::LinkHeader;

use crate::packets::name;

/// One worker's faces. Those with an odd number can be sent on by one worker only.
#[derive(Default)]
struct Port {
    worker: usize,
    workers: usize,
    sent: Vec<(FaceId, Vec<u8>)>,
    /// Lent packets, which are read only when they are recalled: the place in `sent`, and the source.
    loans: Vec<(usize, *const [u8], FaceId)>,
    /// The port's own, which are not the engine's.
    allocations: u64,
}

impl Output for Port {
    fn send(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], _: FaceId) {
        assert_eq!(self.other_worker_for(face), None, "sent by the wrong worker");
        let (before, mut frame) = (allocations(), Vec::new());
        header.encode(packet, &mut frame);
        self.sent.push((face, frame));
        self.allocations += allocations() - before;
    }

    #[allow(unsafe_code)]
    unsafe fn lend(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        let before = allocations();
        self.loans.push((self.sent.len(), packet, from));
        let filler = vec![0xee; packet.len()];
        self.allocations += allocations() - before;
        self.send(face, header, &filler, from);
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
    /// A node that is stopped takes no frame, and its timers rest.
    pub is_stopped: bool,
    /// How many blocks its engines have allocated while forwarding.
    pub allocations: u64,
    workers: Vec<Worker>,
    port: Port,
}

impl Node {
    pub fn new(workers: usize, packets: u64, seed: u64) -> Self {
        let config = EngineConfig::new(Capacity::Packets(packets), Policy::default()).seeded(seed);
        let (fib, port) = (FibWriter::new(), Port { workers, ..Port::default() });
        let workers = Worker::team(workers, &config, &fib.fib());
        Self { fib, is_stopped: false, allocations: 0, workers, port }
    }

    pub fn set_scheme(&mut self, scheme: &str, info: &NodeInfo) {
        let (kind, params) = SchemeKind::parse(scheme, &[]).unwrap();
        self.engines().for_each(|it| it.set_scheme((kind.build)(&params, info), info.clone()));
    }

    /// Cheapest first.
    pub fn route(&mut self, prefix: &str, faces: &[FaceId]) {
        let hops = faces.iter().zip(0..).map(|(&face, cost)| NextHop { face, cost });
        self.fib.set_route(name(prefix).as_name(), &Vec::from_iter(hops));
    }

    pub fn engines(&mut self) -> impl Iterator<Item = &mut Engine> {
        self.workers.iter_mut().map(Worker::engine_mut)
    }

    pub fn configure(&mut self, change: impl Fn(&mut NodeInfo)) {
        self.engines().filter_map(Engine::node_mut).for_each(change);
    }

    fn work(&mut self, worker: usize, work: impl FnOnce(&mut Worker, &mut Port)) {
        let before = allocations() - self.port.allocations;
        self.port.worker = worker;
        work(&mut self.workers[worker], &mut self.port);
        self.allocations += allocations() - self.port.allocations - before;
        assert!(self.port.loans.is_empty(), "a lent packet was not recalled");
    }

    /// Each face is read by one worker.
    pub fn receive(&mut self, frame: Frame<'_>) {
        let worker = frame.face.number() as usize % self.workers.len();
        self.work(worker, |worker, port| worker.receive(&[frame], port));
    }

    /// Lets the workers finish, and returns what they have sent.
    pub fn settle(&mut self, now: Instant) -> Vec<(FaceId, Vec<u8>)> {
        for _ in 0..10_000 {
            for worker in 0..self.workers.len() {
                self.work(worker, |worker, port| _ = worker.poll(now, port));
            }
            if self.workers[0].is_settled() {
                return std::mem::take(&mut self.port.sent);
            }
        }
        panic!("packets keep going round between the workers");
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let deadlines = self.workers.iter().filter_map(|it| it.engine().next_scheme_deadline());
        deadlines.min().filter(|_| !self.is_stopped)
    }

    pub fn counters(&self) -> Counters {
        self.workers.iter().map(|worker| worker.engine().counters()).sum()
    }

    pub fn usage(&self) -> Usage {
        self.workers.iter().map(|worker| worker.engine().usage()).sum()
    }

    /// One of the scheme's counters.
    pub fn count(&self, key: &str) -> u64 {
        let all = self.workers.iter().flat_map(|worker| worker.engine().scheme_counters());
        all.filter(|&(name, _)| name == key).map(|(_, count)| count).sum()
    }

    pub fn holds(&self, uri: &str) -> bool {
        let name = name(uri);
        let mut contents = self.workers.iter().flat_map(|worker| worker.engine().contents());
        contents.any(|copy| copy.data().name() == name.as_name())
    }

    pub fn erase(&mut self, prefix: &str) -> usize {
        self.engines().map(|engine| engine.erase(name(prefix).as_name(), usize::MAX)).sum()
    }
}
