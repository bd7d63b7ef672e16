//! What a scheme can see of its node, and ask of it.

use std::collections::VecDeque;

use poolcache_node::NodeInfo;
use poolcache_tables::{
    Cached, Capacity, FaceId, FibView, Instant, Key, NameHasher, NextHop, Stamp, Strategy, Tables,
};
use poolcache_wire::{MAX_PACKET, Name, NameBuf, Nonce};
use rand::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Address, ControlMessage, HopState};
use crate::DropReason;

/// A request of a scheme, which the engine carries out after the current packet.
#[doc(hidden)]
pub enum Action {
    Erase(NameBuf),
    Touch(NameBuf),
    Release(NameBuf),
    OwnMail(Vec<u8>),
    Store(Vec<u8>, Stamp),
    Send(FaceId, HopState, Vec<u8>),
    Inject(Vec<u8>, Option<FaceId>),
    Reply(Vec<u8>),
    Evicted(Vec<u8>, Stamp),
    Refuse(DropReason),
}

/// The parts of the engine that a scheme may read.
pub(crate) struct NodeView<'a> {
    pub now: Instant,
    pub hasher: &'a NameHasher,
    pub tables: &'a Tables,
    pub fib: &'a FibView<'a>,
    /// This worker's number, and how many there are.
    pub worker: (usize, usize),
}

/// A scheme's access to its node. What a scheme asks for here is done after the current packet, in
/// order. With several workers, each has its own scheme and sees only its own shard of the cache.
pub struct Context<'a> {
    pub(super) view: NodeView<'a>,
    pub(super) node: &'a NodeInfo,
    pub(super) actions: &'a mut VecDeque<Action>,
    pub(super) wake_at: &'a mut Instant,
    pub(super) rng: &'a mut Xoshiro256PlusPlus,
}

impl<'a> Context<'a> {
    /// The time.
    #[inline]
    pub fn now(&self) -> Instant {
        self.view.now
    }

    /// What the node was told about itself.
    #[inline]
    pub fn node(&self) -> &'a NodeInfo {
        self.node
    }

    pub(crate) fn tables(&self) -> &'a Tables {
        self.view.tables
    }

    /// Runs a scheme that another one wraps, with a timer of its own. What it asks for is returned,
    /// for the outer one to [`push`](Self::push).
    #[doc(hidden)]
    pub fn nested<R>(
        &mut self,
        timer: &mut Instant,
        call: impl FnOnce(&mut Self) -> R,
    ) -> (R, VecDeque<Action>) {
        let earlier = self.actions.len();
        std::mem::swap(self.wake_at, timer);
        let result = call(self);
        std::mem::swap(self.wake_at, timer);
        self.wake_at(*timer);
        (result, self.actions.split_off(earlier))
    }

    #[doc(hidden)]
    pub fn push(&mut self, action: Action) {
        self.actions.push_back(action);
    }

    /// A name with this node's hash of it.
    pub fn key<'n>(&self, name: Name<'n>) -> Key<'n> {
        self.view.hasher.key(name)
    }

    /// The cached packet of exactly this name. Looking does not count as a use.
    pub fn cached(&self, name: Name<'_>) -> Option<Cached<'a>> {
        self.tables().cached(self.tables().find(self.key(name))?)
    }

    /// Every cached packet. This is for timers, not for each packet.
    pub fn contents(&self) -> impl Iterator<Item = Cached<'a>> + use<'a> {
        self.tables().contents()
    }

    /// The size of the cache.
    pub fn capacity(&self) -> Capacity {
        self.tables().capacity()
    }

    /// Whether the cache has any size.
    pub fn has_cache(&self) -> bool {
        self.capacity().amount() > 0
    }

    /// The number of cached packets.
    pub fn cached_packets(&self) -> usize {
        self.tables().cached_packets()
    }

    /// Whether a packet of `len` bytes fits in the cache without an eviction.
    pub fn has_room(&self, len: usize) -> bool {
        self.tables().has_room(len)
    }

    /// The face of the peer that is the node with this name, or the next on the way to it.
    pub fn face_towards(&self, node: &str) -> Option<FaceId> {
        self.node.face_towards(node, self.view.fib)
    }

    /// The strategy for a name.
    pub fn strategy(&self, name: Name<'_>) -> Strategy {
        self.view.fib.route(name).strategy
    }

    /// This worker's part of a number that holds for the whole node.
    pub fn part_of(&self, whole: usize) -> usize {
        let (index, workers) = self.view.worker;
        Capacity::Packets(whole as u64).part(index, workers).amount() as usize
    }

    /// The FIB's next hops for a name, cheapest first.
    pub fn next_hops(&self, name: Name<'_>) -> &'a [NextHop] {
        self.view.fib.route(name).hops
    }

    /// A random number from 0 up to but not including 1. A seeded engine draws the same ones.
    pub fn random(&mut self) -> f64 {
        self.rng.random()
    }

    /// A nonce for an Interest of the scheme's own.
    pub fn nonce(&mut self) -> Nonce {
        Nonce(self.rng.random())
    }

    /// Calls [`on_timer`](super::Scheme::on_timer) at `time`, unless it is to be called earlier. After each call
    /// the timer is off until this sets it again.
    pub fn wake_at(&mut self, time: Instant) {
        *self.wake_at = time.max(Instant::from_nanos(self.now().as_nanos() + 1)).min(*self.wake_at);
    }

    /// Removes the cached packet of this name.
    pub fn erase(&mut self, name: Name<'_>) {
        self.actions.push_back(Action::Erase(name.to_buf()));
    }

    /// Tells the replacement policy that the cached packet of this name was used.
    pub fn touch(&mut self, name: Name<'_>) {
        self.actions.push_back(Action::Touch(name.to_buf()));
    }

    /// Caches a Data packet, unless it is under /localhost or /localhop.
    pub fn store(&mut self, packet: &[u8], stamp: Stamp) {
        self.actions.push_back(Action::Store(packet.to_vec(), stamp));
    }

    /// Sends a packet as it is, past the PIT. It counts as control traffic. Data sent like this
    /// reaches the neighbour's [`on_unsolicited`](super::Scheme::on_unsolicited).
    pub fn send(&mut self, face: FaceId, packet: &[u8], state: &[u8]) {
        self.actions.push_back(match HopState::try_from(state) {
            Ok(state) if packet.len() <= MAX_PACKET => Action::Send(face, state, packet.to_vec()),
            _ => Action::Refuse(DropReason::TooLarge),
        });
    }

    /// Sends up to 8,700 bytes to a neighbour's [`on_message`](super::Scheme::on_message), as one Interest that gets
    /// no answer. It may be lost, repeated or overtaken.
    pub fn send_message(&mut self, face: FaceId, payload: &[u8]) {
        let interest = ControlMessage { payload, address: None }.encode(self.nonce());
        self.send(face, &interest, &[]);
    }

    /// Like [`send_message`](Self::send_message), to [`on_mail`](super::Scheme::on_mail) at any node that peers
    /// have a route to, or at this one. The two names count towards the size.
    pub fn send_mail(&mut self, to: &str, payload: &[u8]) {
        let from = &self.node.name;
        if to == from {
            self.actions.push_back(Action::OwnMail(payload.to_vec()));
        } else {
            self.relay(Address { to, from, hops_left: Address::MAX_HOPS }, payload);
        }
    }

    pub(crate) fn relay(&mut self, address: Address<'_>, payload: &[u8]) {
        match (self.face_towards(address.to), address.hops_left.checked_sub(1)) {
            (Some(face), Some(hops_left)) => {
                let address = Some(Address { hops_left, ..address });
                let interest = ControlMessage { payload, address }.encode(self.nonce());
                self.send(face, &interest, &[]);
            }
            (None, _) => self.actions.push_back(Action::Refuse(DropReason::NoRoute)),
            (_, None) => self.actions.push_back(Action::Refuse(DropReason::HopLimit)),
        }
    }

    /// Refuses the Interests of this name that were forwarded to [`FaceId::SCHEME`], as an upstream
    /// would: [`on_nack`](super::Scheme::on_nack) may send them another way, or else they get a Nack.
    pub fn refuse(&mut self, name: Name<'_>) {
        self.actions.push_back(Action::Release(name.to_buf()));
    }

    /// Gives the engine a frame as if it had come from [`FaceId::SCHEME`]. An Interest counts as
    /// control traffic, goes by `via` or else like any other, and its answer reaches
    /// [`on_reply`](super::Scheme::on_reply). Data answers the Interests that were forwarded to that face.
    pub fn inject(&mut self, frame: &[u8], via: Option<FaceId>) {
        self.actions.push_back(Action::Inject(frame.to_vec(), via));
    }
}
