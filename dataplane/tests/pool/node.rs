//! One member: a forwarder of any number of workers on the test's own thread.

use poolcache_dataplane::scheme::{NodeInfo, SchemeKind};
use poolcache_dataplane::{
    Capacity, Counters, Engine, EngineConfig, FaceId, FibWriter, Frame, Instant, NextHop, Policy,
    Usage, Worker,
};

use crate::output::RecordingOutput;
use crate::packets::name;

pub struct Node {
    pub fib: FibWriter,
    /// A node that is stopped takes no frame, and its timers rest.
    pub is_stopped: bool,
    /// How many blocks its engines have allocated while forwarding.
    pub allocations: u64,
    workers: Vec<Worker>,
    out: RecordingOutput,
}

impl Node {
    pub fn new(workers: usize, packets: u64, seed: u64) -> Self {
        let config = EngineConfig::new(Capacity::Packets(packets), Policy::default()).seeded(seed);
        let (fib, out) = (FibWriter::new(), RecordingOutput::new(workers));
        let workers = Worker::team(workers, &config, &fib.fib());
        Self { fib, is_stopped: false, allocations: 0, workers, out }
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

    /// Each face is read by one worker.
    pub fn receive(&mut self, frame: Frame<'_>) {
        let worker = frame.face.number() as usize % self.workers.len();
        self.allocations +=
            self.out.run(&mut self.workers[worker], |it, out| it.receive(&[frame], out));
    }

    /// Lets the workers finish, and returns what they have sent.
    pub fn settle(&mut self, now: Instant) -> Vec<(FaceId, Vec<u8>)> {
        self.allocations += self.out.settle(&mut self.workers, now);
        std::mem::take(&mut self.out.sent)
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
