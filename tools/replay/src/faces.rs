//! The faces of a replay: the origin, a consumer for each request, and in a pool the other members.
//! Each takes a copy of what it is sent, as a real face does.

use std::collections::VecDeque;

use poolcache_dataplane::{FaceId, MAX_WORKERS, Output, Stage};
use poolcache_wire::{Kind, LinkHeader, MAX_PACKET};

use crate::meter::StageClock;
use crate::origin::{FrameQueue, Origin};

/// The most members of a replayed pool.
pub(crate) const MAX_MEMBERS: usize = 1024;

/// Faces are numbered in this order: members, the origin, a capture's peers, consumers.
const FIRST_MEMBER: u32 = 256;
pub(crate) const ORIGIN: FaceId = FaceId::local(FIRST_MEMBER + MAX_MEMBERS as u32);
pub(crate) const FIRST_PEER: u32 = ORIGIN.number() + 1;

/// A consumer's face number is its worker's index plus one, followed by a serial number of this
/// many bits that wraps. Each request needs its own face: two on one face would count as a
/// retransmission, and get only one Data.
const SERIAL_BITS: u32 = 22;

#[inline(always)]
pub(crate) fn consumer(worker: usize, serial: u64) -> FaceId {
    FaceId::local((worker as u32 + 1) << SERIAL_BITS | serial as u32 & ((1 << SERIAL_BITS) - 1))
}

/// The face by which every other member reaches `member`.
pub(crate) fn member_face(member: usize) -> FaceId {
    FaceId::remote(FIRST_MEMBER + member as u32)
}

/// The frames that wait to enter one member.
#[derive(Default)]
pub(crate) struct MemberInbox {
    /// Frames from other members. `senders` has the face of each.
    pub frames: FrameQueue,
    pub senders: Vec<FaceId>,
    /// Data from the origin.
    pub answers: FrameQueue,
}

impl MemberInbox {
    fn is_empty(&self) -> bool {
        self.frames.len() + self.answers.len() == 0
    }
}

/// One member's traffic with the other members.
#[derive(Clone, Copy, Default)]
pub(crate) struct MemberTraffic {
    /// The packets that it received from other members.
    pub packets: u64,
    /// The size of those packets.
    pub bytes: u64,
    /// The Interests among those packets, without the control messages of a scheme.
    pub requests: u64,
    /// The Data among them that came from the sender's cache. Data inside a bundle is not counted.
    pub hits: u64,
    /// The Data that its own cache sent to other members, likewise.
    pub hits_sent: u64,
}

pub(crate) struct ReplayFaces {
    pub origin: Origin,
    /// The Data and Nacks that this thread has sent to consumers. The index is that of the worker
    /// whose consumer got them, plus one.
    pub answered: [u64; 2 * MAX_WORKERS],
    pub bytes_from_cache: u64,
    pub stages: Option<StageClock>,
    /// For each member of a pool.
    pub traffic: Vec<MemberTraffic>,
    /// Where a packet for a consumer is copied to.
    copy_buffer: Box<[u8; MAX_PACKET]>,
    /// The member that is sending.
    member: usize,
    inboxes: Vec<MemberInbox>,
    /// The members whose inboxes are not empty.
    waiting: VecDeque<usize>,
}

impl ReplayFaces {
    pub fn new(payload: usize, stages: bool, members: usize) -> Self {
        Self {
            origin: Origin::new(payload),
            answered: [0; _],
            bytes_from_cache: 0,
            stages: stages.then(StageClock::new),
            traffic: vec![MemberTraffic::default(); members],
            copy_buffer: Box::new([0; _]),
            member: 0,
            inboxes: (0..members).map(|_| MemberInbox::default()).collect(),
            waiting: VecDeque::new(),
        }
    }

    /// Runs `work` with `member` as the sender of all that it sends.
    #[inline]
    pub fn as_member<R>(&mut self, member: usize, work: impl FnOnce(&mut Self) -> R) -> R {
        let was_empty = self.inboxes[member].is_empty();
        self.member = member;
        std::mem::swap(&mut self.origin.answers, &mut self.inboxes[member].answers);
        let result = work(self);
        std::mem::swap(&mut self.origin.answers, &mut self.inboxes[member].answers);
        if was_empty && !self.inboxes[member].is_empty() {
            self.waiting.push_back(member);
        }
        result
    }

    /// Moves the inbox that has waited longest into `inbox`, and returns its member.
    pub fn next_inbox(&mut self, inbox: &mut MemberInbox) -> Option<usize> {
        let member = self.waiting.pop_front()?;
        inbox.frames.clear();
        inbox.senders.clear();
        inbox.answers.clear();
        std::mem::swap(inbox, &mut self.inboxes[member]);
        Some(member)
    }

    #[inline(always)]
    fn emit(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        if face <= ORIGIN {
            return match face {
                ORIGIN => self.origin.answer(packet),
                _ => self.send_to_member(face, *header, packet, from),
            };
        }
        self.copy_buffer[..packet.len()].copy_from_slice(packet);
        self.answered[(face.number() >> SERIAL_BITS) as usize] += 1;
        if from == FaceId::CONTENT_STORE {
            self.bytes_from_cache += packet.len() as u64;
        }
    }

    #[cold]
    #[inline(never)]
    fn send_to_member(
        &mut self,
        face: FaceId,
        header: LinkHeader<'_>,
        packet: &[u8],
        from: FaceId,
    ) {
        let to = (face.number() - FIRST_MEMBER) as usize;
        let (inbox, traffic) = (&mut self.inboxes[to], &mut self.traffic[to]);
        if inbox.is_empty() {
            self.waiting.push_back(to);
        }
        inbox.senders.push(member_face(self.member));
        inbox.frames.push(|bytes| header.encode(packet, bytes));
        traffic.packets += 1;
        traffic.bytes += header.frame_len(packet.len()) as u64;
        let is_interest = Kind::of(&header, packet) == Some(Kind::Interest);
        traffic.requests += u64::from(is_interest && from != FaceId::SCHEME);
        if from == FaceId::CONTENT_STORE {
            traffic.hits += 1;
            self.traffic[self.member].hits_sent += 1;
            self.bytes_from_cache += packet.len() as u64;
        }
    }

    #[cold]
    fn emit_timed(&mut self, face: FaceId, header: LinkHeader<'_>, packet: &[u8], from: FaceId) {
        let started = self.stages.as_mut().and_then(StageClock::start_send);
        self.emit(face, &header, packet, from);
        if let (Some(stages), Some(started)) = (&mut self.stages, started) {
            stages.end_send(started);
        }
    }
}

impl Output for ReplayFaces {
    #[inline(always)]
    fn send(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        if self.stages.is_some() {
            self.emit_timed(face, *header, packet, from);
        } else {
            self.emit(face, header, packet, from);
        }
    }

    #[inline(always)]
    fn enter(&mut self, stage: Stage) {
        if let Some(stages) = &mut self.stages {
            stages.enter(stage);
        }
    }
}
