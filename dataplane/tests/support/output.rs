//! An output that records what workers send. It reads a lent packet as late as the engine allows.

use poolcache_dataplane::{FaceId, Instant, Output, Recall, Worker};
use poolcache_heap::allocations;
use poolcache_wire::LinkHeader;

/// The faces of a node. A face with an odd number can be sent on by one worker only.
#[derive(Default)]
pub struct RecordingOutput {
    /// The worker that is running.
    worker: usize,
    workers: usize,
    pub sent: Vec<(FaceId, Vec<u8>)>,
    /// Lent packets, which are read only when they are recalled: the index in `sent`, and the source.
    loans: Vec<(usize, *const [u8], FaceId)>,
    /// How many blocks this output has allocated itself.
    allocations: u64,
}

impl RecordingOutput {
    pub fn new(workers: usize) -> Self {
        Self { workers, ..Self::default() }
    }

    /// Runs one call of a worker, and returns how many blocks its engine has allocated.
    pub fn run(&mut self, worker: &mut Worker, call: impl FnOnce(&mut Worker, &mut Self)) -> u64 {
        let before = allocations() - self.allocations;
        self.worker = worker.index();
        call(worker, self);
        assert!(self.loans.is_empty(), "a lent packet was not recalled");
        allocations() - self.allocations - before
    }

    /// Polls the workers until no packet is between them, and returns their allocations.
    pub fn settle(&mut self, workers: &mut [Worker], now: Instant) -> u64 {
        let mut allocated = 0;
        for _ in 0..10_000 {
            for worker in &mut *workers {
                allocated += self.run(worker, |worker, out| _ = worker.poll(now, out));
            }
            if workers[0].is_settled() {
                return allocated;
            }
        }
        panic!("packets keep going round between the workers");
    }
}

impl Output for RecordingOutput {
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
        for (index, packet, _) in self.loans.extract_if(.., is_due) {
            let frame = &mut self.sent[index].1;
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
