//! The faces of a replay: the origin, and a consumer for each request. Each takes a copy of what it
//! is sent, as a real face does.

use poolcache_dataplane::{FaceId, MAX_WORKERS, Output, Stage};
use poolcache_wire::{LinkHeader, MAX_PACKET};

use crate::meter::StageClock;
use crate::origin::Origin;

/// Below the numbers of consumers and of a capture's peers.
pub(crate) const ORIGIN: FaceId = FaceId::local(255);

/// A consumer's number is its worker's, then this many bits that count round. Two requests on one
/// face would be a retransmission, and get one answer between them.
const SERIAL_BITS: u32 = 22;

#[inline(always)]
pub(crate) fn consumer(worker: usize, serial: u64) -> FaceId {
    FaceId::local((worker as u32 + 1) << SERIAL_BITS | serial as u32 & ((1 << SERIAL_BITS) - 1))
}

pub(crate) struct Faces {
    pub origin: Origin,
    /// Answers sent here, by the worker whose consumer asked, from 1.
    pub answered: [u64; 2 * MAX_WORKERS],
    pub bytes_from_cache: u64,
    pub stages: Option<StageClock>,
    sent: Box<[u8; MAX_PACKET]>,
}

impl Faces {
    pub fn new(payload: usize, stages: bool) -> Self {
        Self {
            origin: Origin::new(payload),
            answered: [0; _],
            bytes_from_cache: 0,
            stages: stages.then(StageClock::new),
            sent: Box::new([0; _]),
        }
    }

    #[inline(always)]
    fn emit(&mut self, face: FaceId, packet: &[u8], from: FaceId) {
        if face == ORIGIN {
            return self.origin.answer(packet);
        }
        self.sent[..packet.len()].copy_from_slice(packet);
        self.answered[(face.number() >> SERIAL_BITS) as usize] += 1;
        if from == FaceId::CONTENT_STORE {
            self.bytes_from_cache += packet.len() as u64;
        }
    }

    #[cold]
    fn emit_timed(&mut self, face: FaceId, packet: &[u8], from: FaceId) {
        let started = self.stages.as_mut().and_then(StageClock::start_send);
        self.emit(face, packet, from);
        if let (Some(stages), Some(started)) = (&mut self.stages, started) {
            stages.end_send(started);
        }
    }
}

impl Output for Faces {
    #[inline(always)]
    fn send(&mut self, face: FaceId, _: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        if self.stages.is_some() {
            self.emit_timed(face, packet, from);
        } else {
            self.emit(face, packet, from);
        }
    }

    #[inline(always)]
    fn enter(&mut self, stage: Stage) {
        if let Some(stages) = &mut self.stages {
            stages.enter(stage);
        }
    }
}
