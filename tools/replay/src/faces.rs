//! The faces of a replay: the origin, a consumer for each request, and in a pool the other members.
//! Each takes a copy of what it is sent, as a real face does.

use std::collections::VecDeque;

use poolcache_dataplane::{FaceId, MAX_WORKERS, Output, Stage};
use poolcache_wire::{Kind, LinkHeader, MAX_PACKET};

use crate::meter::StageClock;
use crate::origin::{Answers, Origin};

/// The most members of a replayed pool.
pub(crate) const MAX_MEMBERS: usize = 1024;

/// Faces are numbered in this order: members, the origin, a capture's peers, consumers.
const FIRST_MEMBER: u32 = 256;
pub(crate) const ORIGIN: FaceId = FaceId::local(FIRST_MEMBER + MAX_MEMBERS as u32);
pub(crate) const FIRST_PEER: u32 = ORIGIN.number() + 1;

/// A consumer's number is its worker's, then this many bits that count round. Two requests on one
/// face would be a retransmission, and get one answer between them.
const SERIAL_BITS: u32 = 22;

#[inline(always)]
pub(crate) fn consumer(worker: usize, serial: u64) -> FaceId {
    FaceId::local((worker as u32 + 1) << SERIAL_BITS | serial as u32 & ((1 << SERIAL_BITS) - 1))
}

/// The face that leads to a member, at every other member.
pub(crate) fn member_face(member: usize) -> FaceId {
    FaceId::remote(FIRST_MEMBER + member as u32)
}

/// What waits to enter one member.
#[derive(Default)]
pub(crate) struct Inbox {
    /// Frames from other members, and the face of each.
    pub frames: Answers,
    pub senders: Vec<FaceId>,
    /// The origin's.
    pub answers: Answers,
}

impl Inbox {
    fn is_empty(&self) -> bool {
        self.frames.len() + self.answers.len() == 0
    }
}

/// What has passed between members.
#[derive(Clone, Copy, Default)]
pub(crate) struct Carried {
    pub packets: u64,
    pub bytes: u64,
    pub interests: u64,
    /// Data that another member's cache sent as a packet of its own, outside a bundle.
    pub hits: u64,
}

pub(crate) struct Faces {
    pub origin: Origin,
    /// Answers sent here, by the worker whose consumer asked, from 1.
    pub answered: [u64; 2 * MAX_WORKERS],
    pub bytes_from_cache: u64,
    pub stages: Option<StageClock>,
    /// By the member that it went to.
    pub carried: Vec<Carried>,
    sent: Box<[u8; MAX_PACKET]>,
    /// The member that is sending.
    member: usize,
    inboxes: Vec<Inbox>,
    /// The members whose inboxes are not empty.
    waiting: VecDeque<usize>,
}

impl Faces {
    pub fn new(payload: usize, stages: bool, members: usize) -> Self {
        Self {
            origin: Origin::new(payload),
            answered: [0; _],
            bytes_from_cache: 0,
            stages: stages.then(StageClock::new),
            carried: vec![Carried::default(); members],
            sent: Box::new([0; _]),
            member: 0,
            inboxes: (0..members).map(|_| Inbox::default()).collect(),
            waiting: VecDeque::new(),
        }
    }

    /// Lets a member of a pool send.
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

    /// Moves the inbox that has waited longest into `inbox`, and says whose it is.
    pub fn next_inbox(&mut self, inbox: &mut Inbox) -> Option<usize> {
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
                _ => self.carry(face, *header, packet, from),
            };
        }
        self.sent[..packet.len()].copy_from_slice(packet);
        self.answered[(face.number() >> SERIAL_BITS) as usize] += 1;
        if from == FaceId::CONTENT_STORE {
            self.bytes_from_cache += packet.len() as u64;
        }
    }

    #[cold]
    #[inline(never)]
    fn carry(&mut self, face: FaceId, header: LinkHeader<'_>, packet: &[u8], from: FaceId) {
        let to = (face.number() - FIRST_MEMBER) as usize;
        let (inbox, carried) = (&mut self.inboxes[to], &mut self.carried[to]);
        if inbox.is_empty() {
            self.waiting.push_back(to);
        }
        inbox.senders.push(member_face(self.member));
        inbox.frames.push(|bytes| header.encode(packet, bytes));
        carried.packets += 1;
        carried.bytes += header.frame_len(packet.len()) as u64;
        carried.interests += u64::from(Kind::of(&header, packet) == Some(Kind::Interest));
        if from == FaceId::CONTENT_STORE {
            carried.hits += 1;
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

impl Output for Faces {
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
