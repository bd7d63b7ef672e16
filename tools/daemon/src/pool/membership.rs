//! Who is in the pool. SWIM, by the foca library, finds the dead; this module adds what a cache
//! needs beside it: joining by address, repair of missed news, and whether *this* node can reach
//! each member. It has no socket and no clock, so tests run whole pools in virtual time.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::net::SocketAddr;
use std::num::{NonZeroU8, NonZeroUsize};
use std::time::Duration;

use foca::{
    AccumulatingRuntime, Codec, Foca, Member, NoCustomBroadcast, PostcardCodec, State, Timer,
};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::IteratorRandom;

use super::auth::{Envelopes, Refusal};
use super::digest;
use super::identity::{Boot, Identity};
use super::message::{Answer, Body, Message, Question};
use super::sync::{Page, PageRequest, Process, Summary};
use crate::status::MemberState;

/// With the summary, the envelope and IPv6 and UDP headers, this fits the smallest MTU of IPv6.
const MAX_SWIM_BYTES: usize = 1150;
/// How long the dead are remembered and looked for; a partition shorter than this heals by itself
/// even between members that do not name each other.
const REMEMBER_DEAD: Duration = Duration::from_secs(24 * 3600);
/// A ping is sent this many times in a probe interval before anyone is suspected: with one try,
/// a few percent of loss would move names every few seconds.
const TRIES: u32 = 4;
/// After this many unanswered tries a member is unreachable from here, whatever others say.
const TRIES_UNREACHABLE: u32 = 2 * TRIES;
/// Every so many probe intervals, lists are compared and the missing are looked for.
const ROUNDS_PER_REPAIR: u32 = 5;

/// A ping that has no direct answer yet.
struct Doubt {
    member: Identity,
    ping: Body,
    tries: u32,
    next_try: Duration,
}

/// A message that is not about membership.
pub enum Call {
    Ask { from: Process, id: u64, question: Question },
    Answer { from: SocketAddr, id: u64, answer: Answer },
    PageRequest(Process, PageRequest),
    Page(Process, Page),
}

/// One node's part in the membership protocol. Times are since any fixed moment.
pub struct Membership {
    swim: Foca<Identity, PostcardCodec, SmallRng, NoCustomBroadcast>,
    runtime: AccumulatingRuntime<Identity>,
    pub envelopes: Envelopes,
    /// Addresses from the configuration, which are looked for as long as they are missing.
    pub seeds: Vec<SocketAddr>,
    /// What this member's messages end with.
    pub summary: Summary,
    /// What each member's latest message ended with; nothing from a member of the first release.
    summaries: HashMap<SocketAddr, (Boot, Option<Summary>)>,
    interval: Duration,
    rng: SmallRng,
    /// By time, then by order of arrival.
    timers: BTreeMap<(Duration, u64), Timer<Identity>>,
    timers_set: u64,
    doubts: BTreeMap<SocketAddr, Doubt>,
    next_repair: Duration,
    outbox: VecDeque<(SocketAddr, Vec<u8>)>,
}

fn swim_config(interval: Duration, members: usize) -> foca::Config {
    let count = |n| NonZeroUsize::new(n).expect("not zero");
    // News needs a number of rounds that grows with the logarithm of the pool's size.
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
        let mut rng = SmallRng::seed_from_u64(u64::from_le_bytes(me.boot.0));
        Self {
            envelopes: Envelopes::new(secrets, me.boot),
            swim: Foca::new(
                me,
                swim_config(interval, 1),
                SmallRng::from_rng(&mut rng),
                PostcardCodec,
            ),
            runtime: AccumulatingRuntime::new(),
            seeds,
            summary: Summary::default(),
            summaries: HashMap::new(),
            interval,
            rng,
            timers: BTreeMap::new(),
            timers_set: 0,
            doubts: BTreeMap::new(),
            next_repair: Duration::ZERO,
            outbox: VecDeque::new(),
        }
    }

    pub fn me(&self) -> &Identity {
        self.swim.identity()
    }

    /// Every other member that is remembered, and how it stands from here.
    pub fn others(&self) -> impl Iterator<Item = (&Identity, MemberState)> {
        self.swim.iter_membership_state().map(|member| {
            let doubt = self.doubts.get(&member.id().address).filter(|d| d.member == *member.id());
            let state = match member.state() {
                State::Down => MemberState::Down,
                State::Suspect => MemberState::Suspect,
                _ if doubt.is_some_and(|d| d.tries > TRIES_UNREACHABLE) => MemberState::Unreachable,
                State::Alive => MemberState::Alive,
            };
            (member.id(), state)
        })
    }

    /// What a member's latest message ended with. `None` until it has been heard directly.
    pub fn summary_of(&self, member: &Identity) -> Option<Option<Summary>> {
        self.summaries
            .get(&member.address)
            .filter(|heard| heard.0 == member.boot)
            .map(|heard| heard.1)
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self) -> Option<(SocketAddr, Vec<u8>)> {
        self.outbox.pop_front()
    }

    /// When [`handle_timeout`](Self::handle_timeout) next has work.
    pub fn poll_timeout(&self) -> Duration {
        let timer = self.timers.keys().next().map(|&(at, _)| at);
        self.doubts.values().map(|d| d.next_try).chain(timer).fold(self.next_repair, Duration::min)
    }

    pub fn send(&mut self, (address, boot): Process, body: Body) {
        let message =
            postcard::to_stdvec(&(Message { from: self.me().address, body }, self.summary));
        let datagram = self.envelopes.seal(boot, &message.expect("every message can be encoded"));
        self.outbox.push_back((address, datagram));
    }

    /// Tells the pool of a new weight.
    pub fn set_weight(&mut self, weight: u32, now: Duration) {
        if weight != self.me().weight {
            self.become_(Identity {
                weight,
                generation: self.me().generation + 1,
                ..self.me().clone()
            });
            self.flush(now);
        }
    }

    /// Pings a member out of turn, and returns false if a ping is waiting for its answer already.
    /// In a large pool its turn may be minutes away.
    pub fn check(&mut self, address: SocketAddr, now: Duration) -> bool {
        let known = (!self.doubts.contains_key(&address)).then(|| self.known(address)).flatten();
        let Some(member) = known.map(|member| member.id().clone()) else { return false };
        self.doubts.insert(address, Doubt { member, ping: Body::Ping, tries: 0, next_try: now });
        true
    }

    /// Tells every member that this one is going. Nothing but sending may follow.
    pub fn leave(&mut self) {
        let members: Vec<_> =
            self.swim.iter_members().map(|m| (m.id().address, m.id().boot)).collect();
        for member in members {
            self.send(member, Body::Leave(self.me().clone()));
        }
    }

    pub fn handle_datagram(
        &mut self,
        datagram: &[u8],
        now: Duration,
    ) -> Result<Option<Call>, Refusal> {
        let opened = self.envelopes.open(datagram)?;
        let (Message { from, body }, rest) =
            postcard::take_from_bytes(opened.message).map_err(|_| Refusal::Malformed)?;
        let sender = (from, opened.from);
        if opened.for_us {
            self.summaries.insert(from, (opened.from, postcard::from_bytes(rest).ok()));
        }
        match body {
            _ if from == self.me().address => {}
            // This could be a recording. Only a live sender can make use of the answer.
            _ if !opened.for_us => self.introduce(sender),
            Body::Hello => self.introduce(sender),
            Body::Introduce { sender, outrank } => self.meet(sender, outrank),
            Body::Swim(bytes) => {
                if matches!(kind_of(&bytes), Some(foca::Message::Ack(_))) {
                    self.doubts.remove(&from);
                }
                note(self.swim.handle_data(&bytes, &mut self.runtime));
            }
            Body::Ping => self.send(sender, Body::Pong),
            Body::Pong => drop(self.doubts.remove(&from)),
            Body::Suspected { generation, incarnation } => {
                if generation == self.me().generation {
                    self.apply([Member::new(self.me().clone(), incarnation, State::Suspect)], true);
                }
                // Any message of the library carries the new incarnation; this one can be aimed.
                if let Some(accuser) = self.known(from).map(|member| member.id().clone()) {
                    note(self.swim.announce(accuser, &mut self.runtime));
                }
            }
            Body::Leave(member) => self.apply([Member::down(member)], true),
            Body::Digest(theirs) => {
                for page in digest::differences(&self.swim, &theirs) {
                    self.send(sender, Body::Roster(page));
                }
            }
            Body::Roster(members) => self.learn(members),
            Body::Ask { id, question } => {
                return Ok(Some(Call::Ask { from: sender, id, question }));
            }
            Body::Answer { id, answer } => return Ok(Some(Call::Answer { from, id, answer })),
            Body::PageRequest(request) => return Ok(Some(Call::PageRequest(sender, request))),
            Body::Page(page) => return Ok(Some(Call::Page(sender, page))),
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
            note(self.swim.handle_timer(entry.remove(), &mut self.runtime));
        }
        self.retry_pings(now);
        if now >= self.next_repair {
            let alone = self.swim.num_members() == 0;
            self.next_repair = now + self.interval * if alone { 2 } else { ROUNDS_PER_REPAIR };
            self.repair();
        }
        self.flush(now);
    }

    fn known(&self, address: SocketAddr) -> Option<&Member<Identity>> {
        self.swim.iter_membership_state().find(|member| member.id().address == address)
    }

    fn apply(&mut self, members: impl IntoIterator<Item = Member<Identity>>, spread: bool) {
        note(self.swim.apply_many(members.into_iter(), spread, &mut self.runtime));
    }

    /// Members that were unknown here probably do not know this one either, and need not wait for gossip.
    fn learn(&mut self, members: Vec<Member<Identity>>) {
        for Identity { address, boot, .. } in members.iter().map(Member::id) {
            if *address != self.me().address
                && self.known(*address).is_none_or(|known| known.id().boot != *boot)
            {
                self.send((*address, *boot), Body::Roster(vec![Member::alive(self.me().clone())]));
            }
        }
        self.apply(members, false);
    }

    fn become_(&mut self, identity: Identity) {
        note(self.swim.change_identity(identity, &mut self.runtime));
        // The library stays idle under a new identity until it is told something.
        self.apply([], false);
    }

    fn introduce(&mut self, (address, boot): Process) {
        let earlier = self.known(address).map(Member::id).filter(|known| known.boot != boot);
        let outrank = earlier.map_or(0, |earlier| earlier.generation.saturating_add(1));
        self.send((address, boot), Body::Introduce { sender: self.me().clone(), outrank });
    }

    /// `other` has heard from this process and answered, so both directions work.
    fn meet(&mut self, other: Identity, outrank: u64) {
        if outrank > self.me().generation {
            self.become_(Identity { generation: outrank, ..self.me().clone() });
        }
        let known = self.known(other.address).map(Member::id);
        if known
            .is_some_and(|known| known.boot != other.boot && known.generation >= other.generation)
        {
            // Its clock was set back across a restart.
            return self.introduce((other.address, other.boot));
        }
        self.send((other.address, other.boot), Body::Digest(digest::digest(&self.swim)));
        note(self.swim.announce(other, &mut self.runtime));
    }

    fn retry_pings(&mut self, now: Duration) {
        let due = self.doubts.extract_if(.., |_, doubt| doubt.next_try <= now);
        for (address, mut doubt) in due.collect::<Vec<_>>() {
            let current =
                self.known(address).filter(|m| *m.id() == doubt.member && m.state() != State::Down);
            let Some(member) = current.cloned() else { continue };
            self.warn_if_suspect(&member);
            self.send((address, doubt.member.boot), doubt.ping.clone());
            doubt.tries = doubt.tries.saturating_add(1);
            doubt.next_try =
                now + self.interval / if doubt.tries > TRIES_UNREACHABLE { 1 } else { TRIES };
            self.doubts.insert(address, doubt);
        }
    }

    fn warn_if_suspect(&mut self, member: &Member<Identity>) {
        let Identity { address, boot, generation, .. } = *member.id();
        if member.state() == State::Suspect {
            self.send(
                (address, boot),
                Body::Suspected { generation, incarnation: member.incarnation() },
            );
        }
    }

    /// Gossip can miss a member, and never crosses a healed partition.
    fn repair(&mut self) {
        let known: HashSet<_> =
            self.swim.iter_membership_state().map(|member| member.id().address).collect();
        self.summaries.retain(|address, _| known.contains(address));
        note(self.swim.set_config(swim_config(self.interval, self.swim.num_members() + 1)));
        if let Some(Identity { address, boot, .. }) =
            self.swim.iter_members().choose(&mut self.rng).map(Member::id)
        {
            self.send((*address, *boot), Body::Digest(digest::digest(&self.swim)));
        }
        let suspects = self.swim.iter_members().filter(|member| member.state() == State::Suspect);
        if let Some(suspect) = suspects.choose(&mut self.rng).cloned() {
            self.warn_if_suspect(&suspect);
        }
        let unseen = self.seeds.iter().filter(|&&seed| {
            seed != self.me().address && self.known(seed).is_none_or(|m| m.state() == State::Down)
        });
        let unseen: Vec<_> = unseen.copied().collect();
        // Over the whole pool, each of the dead is then called a few times a round, however large it is.
        let dead = self.swim.iter_membership_state().filter(|member| member.state() == State::Down);
        let dead =
            dead.map(|member| member.id().address).filter(|address| !unseen.contains(address));
        let mut missing = dead.sample(&mut self.rng, 1);
        missing.extend(unseen.into_iter().sample(&mut self.rng, 3));
        for address in missing {
            self.send((address, Boot::ANY), Body::Hello);
        }
    }

    /// Carries out what the library asked for.
    fn flush(&mut self, now: Duration) {
        while let Some((to, bytes)) = self.runtime.to_send() {
            if matches!(kind_of(&bytes), Some(foca::Message::Ping(_))) {
                let earlier = self.doubts.get(&to.address).filter(|doubt| doubt.member == to);
                let tries = earlier.map_or(1, |doubt| doubt.tries);
                let next_try = now + self.interval / TRIES;
                self.doubts.insert(
                    to.address,
                    Doubt { member: to.clone(), ping: Body::Swim(bytes.to_vec()), tries, next_try },
                );
            }
            self.send((to.address, to.boot), Body::Swim(bytes.to_vec()));
        }
        while let Some((after, timer)) = self.runtime.to_schedule() {
            self.timers_set += 1;
            self.timers.insert((now + after, self.timers_set), timer);
        }
        while let Some(notification) = self.runtime.to_notify() {
            // Pings that were sent under the old identity would be answered with its obituary.
            if matches!(notification, foca::OwnedNotification::Rejoin(_)) {
                self.doubts.clear();
            }
        }
    }
}

fn kind_of(swim: &[u8]) -> Option<foca::Message<Identity>> {
    Codec::<Identity>::decode_header(&mut PostcardCodec, swim).ok().map(|header| header.message)
}

/// The library recovers from each of its errors by itself.
fn note(result: Result<(), foca::Error>) {
    if let Err(error) = result {
        tracing::debug!(%error, "membership");
    }
}
