//! The membership protocol. SWIM, from the foca library, detects failed members. This module adds
//! joining by address, anti-entropy for missed updates, and whether *this* node can reach each
//! member. It has no socket and no clock, so tests run whole pools in virtual time.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::net::SocketAddr;
use std::num::{NonZeroU8, NonZeroUsize};
use std::time::Duration;

use foca::{AccumulatingRuntime, Codec, Foca, Member, PostcardCodec, State, Timer};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::IteratorRandom;

use super::auth::{Authenticator, Refusal};
use super::digest::{self, Swim};
use super::identity::{Identity, Peer, SessionId};
use super::member_state::MemberState;
use super::message::{Body, Message, Query, QueryId, Reply};
use super::sync::{Chunk, ChunkRequest, Trailer};

/// With the trailer, the authentication fields and IPv6 and UDP headers, this fits the smallest MTU
/// of IPv6.
const MAX_SWIM_BYTES: usize = 1150;
/// How long members that are down are remembered and contacted. A partition shorter than this heals
/// by itself even between members that do not name each other.
const REMEMBER_DEAD: Duration = Duration::from_secs(24 * 3600);
/// A ping is sent this many times in a probe interval before anyone is suspected: with one try,
/// a few percent of loss would move names every few seconds.
const TRIES: u32 = 4;
/// After this many unanswered tries a member is unreachable from here, whatever others say.
const TRIES_UNREACHABLE: u32 = 2 * TRIES;
/// Every so many probe intervals, member lists are compared and missing members are contacted.
const ANTI_ENTROPY_INTERVALS: u32 = 5;

/// A ping that has no direct answer yet.
struct PendingPing {
    member: Identity,
    ping: Body,
    tries: u32,
    next_try: Duration,
}

/// A message that is not about membership, which the caller handles.
pub enum AppMessage {
    Query { from: Peer, id: QueryId, query: Query },
    Reply { from: SocketAddr, id: QueryId, reply: Reply },
    ChunkRequest(Peer, ChunkRequest),
    Chunk(Peer, Chunk),
}

/// One node's part in the membership protocol. Times are since any fixed moment.
pub struct Membership {
    swim: Swim,
    runtime: AccumulatingRuntime<Identity>,
    pub auth: Authenticator,
    /// Addresses from the configuration, which are looked for as long as they are missing.
    pub seeds: Vec<SocketAddr>,
    /// What this member's messages end with.
    pub trailer: Trailer,
    /// What each member's latest message ended with; nothing from a member of the first release.
    trailers: HashMap<SocketAddr, (SessionId, Option<Trailer>)>,
    interval: Duration,
    rng: SmallRng,
    /// By time, then by order of arrival.
    timers: BTreeMap<(Duration, u64), Timer<Identity>>,
    timers_set: u64,
    pending_pings: BTreeMap<SocketAddr, PendingPing>,
    next_anti_entropy: Duration,
    outbox: VecDeque<(SocketAddr, Vec<u8>)>,
}

fn swim_config(interval: Duration, members: usize) -> foca::Config {
    let count = |n| NonZeroUsize::new(n).expect("not zero");
    // Gossip needs a number of rounds that grows with the logarithm of the pool's size.
    let log2 = members.max(2).ilog2();
    foca::Config {
        probe_period: interval,
        probe_rtt: interval / 2,
        num_indirect_probes: count(3),
        max_transmissions: NonZeroU8::MIN.saturating_add(4 + log2 as u8),
        suspect_to_down_after: interval * (4 + log2 / 2),
        remove_down_after: Some(REMEMBER_DEAD),
        max_packet_size: count(MAX_SWIM_BYTES),
        notify_down_members: true,
        periodic_announce: None,
        periodic_announce_to_down_members: None,
        periodic_gossip: Some(foca::PeriodicParams {
            frequency: interval / 2,
            num_members: count(3),
        }),
    }
}

impl Membership {
    pub fn new(
        me: Identity,
        secrets: &[Vec<u8>],
        seeds: Vec<SocketAddr>,
        interval: Duration,
    ) -> Self {
        let mut rng = SmallRng::seed_from_u64(me.session.number());
        Self {
            auth: Authenticator::new(secrets, me.session),
            swim: Foca::new(
                me,
                swim_config(interval, 1),
                SmallRng::from_rng(&mut rng),
                PostcardCodec,
            ),
            runtime: AccumulatingRuntime::new(),
            seeds,
            trailer: Trailer::default(),
            trailers: HashMap::new(),
            interval,
            rng,
            timers: BTreeMap::new(),
            timers_set: 0,
            pending_pings: BTreeMap::new(),
            next_anti_entropy: Duration::ZERO,
            outbox: VecDeque::new(),
        }
    }

    pub fn me(&self) -> &Identity {
        self.swim.identity()
    }

    /// Every other member that is remembered, with its state as seen from here.
    pub fn others(&self) -> impl Iterator<Item = (&Identity, MemberState)> {
        self.swim.iter_membership_state().map(|member| {
            let pending =
                self.pending_pings.get(&member.id().address).filter(|it| it.member == *member.id());
            let state = match member.state() {
                State::Down => MemberState::Down,
                State::Suspect => MemberState::Suspect,
                _ if pending.is_some_and(|it| it.tries > TRIES_UNREACHABLE) => {
                    MemberState::Unreachable
                }
                State::Alive => MemberState::Alive,
            };
            (member.id(), state)
        })
    }

    /// The trailer of a member's latest message, or `Some(None)` if it runs the first release.
    /// `None` until the member has been heard directly.
    pub fn trailer_of(&self, member: &Identity) -> Option<Option<Trailer>> {
        self.trailers
            .get(&member.address)
            .filter(|heard| heard.0 == member.session)
            .map(|heard| heard.1)
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self) -> Option<(SocketAddr, Vec<u8>)> {
        self.outbox.pop_front()
    }

    /// When [`handle_timeout`](Self::handle_timeout) next has work.
    pub fn poll_timeout(&self) -> Duration {
        let timer = self.timers.keys().next().map(|&(at, _)| at);
        self.pending_pings
            .values()
            .map(|it| it.next_try)
            .chain(timer)
            .fold(self.next_anti_entropy, Duration::min)
    }

    pub fn send(&mut self, (address, session): Peer, body: Body) {
        let message =
            postcard::to_stdvec(&(Message { from: self.me().address, body }, self.trailer));
        let datagram = self.auth.seal(session, &message.expect("every message can be encoded"));
        self.outbox.push_back((address, datagram));
    }

    /// Tells the pool of a new weight.
    pub fn set_weight(&mut self, weight: u32, now: Duration) {
        if weight != self.me().weight {
            self.change_identity(Identity {
                weight,
                generation: self.me().generation + 1,
                ..self.me().clone()
            });
            self.flush(now);
        }
    }

    /// Pings a member out of turn, and returns false if a ping is waiting for its answer already.
    /// In a large pool its turn may be minutes away.
    pub fn probe(&mut self, address: SocketAddr, now: Duration) -> bool {
        let known =
            (!self.pending_pings.contains_key(&address)).then(|| self.known(address)).flatten();
        let Some(member) = known.map(|member| member.id().clone()) else { return false };
        self.pending_pings
            .insert(address, PendingPing { member, ping: Body::Ping, tries: 0, next_try: now });
        true
    }

    /// Tells every member that this one is going. Nothing but sending may follow.
    pub fn leave(&mut self) {
        let members: Vec<_> = self.swim.iter_members().map(|m| m.id().peer()).collect();
        for member in members {
            self.send(member, Body::Leave(self.me().clone()));
        }
    }

    pub fn handle_datagram(
        &mut self,
        datagram: &[u8],
        now: Duration,
    ) -> Result<Option<AppMessage>, Refusal> {
        let opened = self.auth.open(datagram)?;
        let (Message { from, body }, rest) =
            postcard::take_from_bytes(opened.message).map_err(|_| Refusal::Malformed)?;
        let sender = (from, opened.from);
        if opened.for_us {
            self.trailers.insert(from, (opened.from, postcard::from_bytes(rest).ok()));
        }
        match body {
            _ if from == self.me().address => {}
            // This could be a replay, so it only gets an introduction, which only a live sender can
            // use.
            _ if !opened.for_us => self.introduce(sender),
            Body::Hello => self.introduce(sender),
            Body::Introduce { sender, min_generation } => {
                self.handle_introduction(sender, min_generation)
            }
            Body::Swim(bytes) => {
                if matches!(kind_of(&bytes), Some(foca::Message::Ack(_))) {
                    self.pending_pings.remove(&from);
                }
                log_error(self.swim.handle_data(&bytes, &mut self.runtime));
            }
            Body::Ping => self.send(sender, Body::Pong),
            Body::Pong => drop(self.pending_pings.remove(&from)),
            Body::Suspected { generation, incarnation } => {
                if generation == self.me().generation {
                    self.apply([Member::new(self.me().clone(), incarnation, State::Suspect)], true);
                }
                // Any message of the library carries the new incarnation; only this one can be sent
                // to a chosen member.
                if let Some(accuser) = self.known(from).map(|member| member.id().clone()) {
                    log_error(self.swim.announce(accuser, &mut self.runtime));
                }
            }
            Body::Leave(member) => self.apply([Member::down(member)], true),
            Body::Digest(theirs) => {
                for members in digest::differences(&self.swim, &theirs) {
                    self.send(sender, Body::Members(members));
                }
            }
            Body::Members(members) => self.handle_members(members),
            Body::Query { id, query } => {
                return Ok(Some(AppMessage::Query { from: sender, id, query }));
            }
            Body::Reply { id, reply } => return Ok(Some(AppMessage::Reply { from, id, reply })),
            Body::ChunkRequest(request) => {
                return Ok(Some(AppMessage::ChunkRequest(sender, request)));
            }
            Body::Chunk(chunk) => return Ok(Some(AppMessage::Chunk(sender, chunk))),
        }
        self.flush(now);
        Ok(None)
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        // After a stall of this process, answers may still be on their way to it. Timers then run
        // late by as much, so that nobody is accused for this node's own slowness.
        let late = now.saturating_sub(self.poll_timeout());
        if late > self.interval / TRIES {
            let timers = std::mem::take(&mut self.timers).into_iter();
            self.timers = timers.map(|((at, order), timer)| ((at + late, order), timer)).collect();
        }
        while let Some(entry) = self.timers.first_entry().filter(|entry| entry.key().0 <= now) {
            log_error(self.swim.handle_timer(entry.remove(), &mut self.runtime));
        }
        self.retry_pings(now);
        if now >= self.next_anti_entropy {
            let alone = self.swim.num_members() == 0;
            self.next_anti_entropy =
                now + self.interval * if alone { 2 } else { ANTI_ENTROPY_INTERVALS };
            self.anti_entropy();
        }
        self.flush(now);
    }

    fn known(&self, address: SocketAddr) -> Option<&Member<Identity>> {
        self.swim.iter_membership_state().find(|member| member.id().address == address)
    }

    fn apply(&mut self, members: impl IntoIterator<Item = Member<Identity>>, spread: bool) {
        log_error(self.swim.apply_many(members.into_iter(), spread, &mut self.runtime));
    }

    /// Adds members from a list. One that was unknown here probably does not know this node either,
    /// so it is told at once rather than by gossip.
    fn handle_members(&mut self, members: Vec<Member<Identity>>) {
        for id in members.iter().map(Member::id) {
            if id.address != self.me().address
                && self.known(id.address).is_none_or(|known| known.id().session != id.session)
            {
                self.send(id.peer(), Body::Members(vec![Member::alive(self.me().clone())]));
            }
        }
        self.apply(members, false);
    }

    fn change_identity(&mut self, identity: Identity) {
        log_error(self.swim.change_identity(identity, &mut self.runtime));
        // The library stays idle under a new identity until it is told something.
        self.apply([], false);
    }

    fn introduce(&mut self, (address, session): Peer) {
        let earlier = self.known(address).map(Member::id).filter(|known| known.session != session);
        let min_generation = earlier.map_or(0, |earlier| earlier.generation.saturating_add(1));
        self.send(
            (address, session),
            Body::Introduce { sender: self.me().clone(), min_generation },
        );
    }

    /// `other` has heard from this process and answered, so both directions work.
    fn handle_introduction(&mut self, other: Identity, min_generation: u64) {
        if min_generation > self.me().generation {
            self.change_identity(Identity { generation: min_generation, ..self.me().clone() });
        }
        let known = self.known(other.address).map(Member::id);
        if known.is_some_and(|known| {
            known.session != other.session && known.generation >= other.generation
        }) {
            // Its clock was set back across a restart.
            return self.introduce(other.peer());
        }
        self.send(other.peer(), Body::Digest(digest::compute(&self.swim)));
        log_error(self.swim.announce(other, &mut self.runtime));
    }

    fn retry_pings(&mut self, now: Duration) {
        let due = self.pending_pings.extract_if(.., |_, pending| pending.next_try <= now);
        for (address, mut pending) in due.collect::<Vec<_>>() {
            let current = self
                .known(address)
                .filter(|m| *m.id() == pending.member && m.state() != State::Down);
            let Some(member) = current.cloned() else { continue };
            self.notify_if_suspect(&member);
            self.send(pending.member.peer(), pending.ping.clone());
            pending.tries = pending.tries.saturating_add(1);
            pending.next_try =
                now + self.interval / if pending.tries > TRIES_UNREACHABLE { 1 } else { TRIES };
            self.pending_pings.insert(address, pending);
        }
    }

    fn notify_if_suspect(&mut self, member: &Member<Identity>) {
        if member.state() == State::Suspect {
            let (generation, incarnation) = (member.id().generation, member.incarnation());
            self.send(member.id().peer(), Body::Suspected { generation, incarnation });
        }
    }

    /// Compares lists with one member, and contacts a few missing ones. Gossip alone can miss a
    /// member, and never crosses a healed partition.
    fn anti_entropy(&mut self) {
        let known: HashSet<_> =
            self.swim.iter_membership_state().map(|member| member.id().address).collect();
        self.trailers.retain(|address, _| known.contains(address));
        log_error(self.swim.set_config(swim_config(self.interval, self.swim.num_members() + 1)));
        if let Some(member) = self.swim.iter_members().choose(&mut self.rng) {
            self.send(member.id().peer(), Body::Digest(digest::compute(&self.swim)));
        }
        let suspects = self.swim.iter_members().filter(|member| member.state() == State::Suspect);
        if let Some(suspect) = suspects.choose(&mut self.rng).cloned() {
            self.notify_if_suspect(&suspect);
        }
        let unseen = self.seeds.iter().filter(|&&seed| {
            seed != self.me().address && self.known(seed).is_none_or(|m| m.state() == State::Down)
        });
        let unseen: Vec<_> = unseen.copied().collect();
        // Over the whole pool, each down member is then contacted a few times a round, however
        // large it is.
        let dead = self.swim.iter_membership_state().filter(|member| member.state() == State::Down);
        let dead =
            dead.map(|member| member.id().address).filter(|address| !unseen.contains(address));
        let mut missing = dead.sample(&mut self.rng, 1);
        missing.extend(unseen.into_iter().sample(&mut self.rng, 3));
        for address in missing {
            self.send((address, SessionId::ANY), Body::Hello);
        }
    }

    /// Sends the messages and sets the timers that the library has asked for.
    fn flush(&mut self, now: Duration) {
        while let Some((to, bytes)) = self.runtime.to_send() {
            if matches!(kind_of(&bytes), Some(foca::Message::Ping(_))) {
                let earlier =
                    self.pending_pings.get(&to.address).filter(|pending| pending.member == to);
                let tries = earlier.map_or(1, |pending| pending.tries);
                let next_try = now + self.interval / TRIES;
                let ping = Body::Swim(bytes.to_vec());
                let pending = PendingPing { member: to.clone(), ping, tries, next_try };
                self.pending_pings.insert(to.address, pending);
            }
            self.send(to.peer(), Body::Swim(bytes.to_vec()));
        }
        while let Some((after, timer)) = self.runtime.to_schedule() {
            self.timers_set += 1;
            self.timers.insert((now + after, self.timers_set), timer);
        }
        while let Some(notification) = self.runtime.to_notify() {
            // A ping under the old identity would only be answered with the news that it is down.
            if matches!(notification, foca::OwnedNotification::Rejoin(_)) {
                self.pending_pings.clear();
            }
        }
    }
}

fn kind_of(swim: &[u8]) -> Option<foca::Message<Identity>> {
    Codec::<Identity>::decode_header(&mut PostcardCodec, swim).ok().map(|header| header.message)
}

/// The library recovers from each of its errors by itself.
fn log_error(result: Result<(), foca::Error>) {
    if let Err(error) = result {
        tracing::debug!(%error, "membership");
    }
}
