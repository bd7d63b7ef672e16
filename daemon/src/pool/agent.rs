//! The thread that runs [`Membership`] on the member's port. It waits for neither the workers nor
//! management, so a node that is busy with either still answers its pings.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::anyhow;
use crossbeam_channel::{Receiver, Sender, select_biased};
use poolcache_dataplane::FaceId;
use poolcache_faces::{Datagram, SideChannel};

use super::envelope::Refusal;
use super::identity::{Boot, Identity, MemberName};
use super::membership::{Call, Membership};
use super::message::{Answer, Body, Question};
use super::silence::Silence;
use crate::config::PoolConfig;
use crate::node::Event;
use crate::status::MemberState;

/// A question is put this often, this far apart: it ends within the second that clients wait.
const TRIES: u32 = 7;
const RETRY: Duration = Duration::from_millis(100);
/// How many addresses are each logged once for each kind of refusal. Sources can be forged.
const MAX_LOGGED: usize = 64;
/// In probe intervals: how long another member may have this one's name, as its own last life at
/// another address does until it is found dead; and how long a node counts as starting.
const NAME_GRACE: u32 = 12;
const STARTING: u32 = 100;

/// What the control thread wants of the agent.
pub enum Order {
    Ask(u64, Question),
    Answer((SocketAddr, Boot), u64, Answer),
    Reconfigure(PoolConfig),
    /// These are the faces to the members.
    Watch(Vec<FaceId>),
    Leave,
}

/// What the pool's threads tell the control thread.
pub enum News {
    /// Every member, this one first.
    View(Vec<(Identity, MemberState)>),
    /// The members of a moment ago, with a table of their names.
    Table(poolcache_dataplane::pool::Pool),
    Asked((SocketAddr, Boot), u64, Question),
    /// What each member said to the question with this number, if it did in time.
    Gathered(u64, BTreeMap<MemberName, Option<Answer>>),
}

/// How many datagrams were refused, by [`Refusal`].
pub type Refusals = [AtomicU64; Refusal::ALL.len()];

struct Gathering {
    question: Question,
    answers: HashMap<SocketAddr, (Identity, Option<Answer>)>,
    tries: u32,
    next_try: Duration,
}

pub struct Agent {
    membership: Membership,
    interval: Duration,
    port: SideChannel,
    events: Sender<Event>,
    refusals: Arc<Refusals>,
    logged: HashSet<(SocketAddr, Refusal)>,
    gatherings: BTreeMap<u64, Gathering>,
    view: Vec<(Identity, MemberState)>,
    name_taken_since: Option<Duration>,
    warned_alone: bool,
}

fn seeds(config: &PoolConfig) -> Vec<SocketAddr> {
    config.others.iter().map(|member| member.address).collect()
}

impl Agent {
    pub fn new(
        me: Identity,
        config: &PoolConfig,
        port: SideChannel,
        events: Sender<Event>,
        refusals: Arc<Refusals>,
    ) -> Self {
        Self {
            membership: Membership::new(me, &config.secrets, seeds(config), config.probe_interval),
            interval: config.probe_interval,
            port,
            events,
            refusals,
            logged: HashSet::new(),
            gatherings: BTreeMap::new(),
            view: Vec::new(),
            name_taken_since: None,
            warned_alone: false,
        }
    }

    /// Runs until it is told to leave.
    pub fn run(mut self, orders: &Receiver<Order>, mut silence: Silence) {
        let mut next_look = Duration::ZERO;
        let (start, incoming) = (Instant::now(), self.port.incoming().clone());
        loop {
            let now = start.elapsed();
            // Answers that have come count before the timers that would call them late.
            incoming.try_iter().take(256).for_each(|datagram| self.receive(&datagram, now));
            if now >= next_look {
                next_look = now + self.interval / 2;
                silence.find().into_iter().for_each(|member| self.membership.check(member, now));
            }
            self.membership.handle_timeout(now);
            self.gather(now);
            self.transmit();
            self.report(now);
            let next = self
                .gatherings
                .values()
                .map(|g| g.next_try)
                .fold(self.membership.poll_timeout(), Duration::min);
            select_biased! {
                recv(orders) -> order => match order {
                    Ok(Order::Ask(id, question)) => self.ask(id, question),
                    Ok(Order::Answer(to, id, answer)) => self.membership.send(to, Body::Answer { id, answer }),
                    Ok(Order::Reconfigure(config)) => {
                        self.membership.envelopes.set_secrets(&config.secrets);
                        self.membership.seeds = seeds(&config);
                        self.membership.set_weight(config.me.weight, start.elapsed());
                        self.logged.clear();
                    }
                    Ok(Order::Watch(faces)) => silence.watch(faces),
                    Ok(Order::Leave) | Err(_) => break,
                },
                recv(incoming) -> datagram => match datagram {
                    Ok(datagram) => self.receive(&datagram, start.elapsed()),
                    Err(_) => break,
                },
                default(next.saturating_sub(start.elapsed())) => {}
            }
        }
        self.membership.leave();
        self.transmit();
    }

    fn transmit(&mut self) {
        while let Some((to, datagram)) = self.membership.poll_transmit() {
            // To the protocol this is one more lost datagram.
            if let Err(error) = self.port.send(to, &datagram) {
                tracing::debug!(%to, %error, "cannot send to a member");
            }
        }
    }

    fn receive(&mut self, datagram: &Datagram, now: Duration) {
        match self.membership.handle_datagram(&datagram.bytes, now) {
            Ok(None) => {}
            // If the control thread is that far behind, the question comes again.
            Ok(Some(Call::Ask { from, id, question })) => {
                drop(self.events.try_send(Event::Pool(News::Asked(from, id, question))))
            }
            Ok(Some(Call::Answer { from, id, answer })) => {
                if let Some((_, place)) =
                    self.gatherings.get_mut(&id).and_then(|g| g.answers.get_mut(&from))
                {
                    place.get_or_insert(answer);
                }
            }
            Err(refusal) => {
                self.refusals[refusal as usize].fetch_add(1, Relaxed);
                if self.logged.len() < MAX_LOGGED && self.logged.insert((datagram.from, refusal)) {
                    tracing::warn!(from = %datagram.from, "pool message refused: {refusal}");
                }
            }
        }
    }

    fn ask(&mut self, id: u64, question: Question) {
        let members = self.membership.others().filter(|(_, state)| *state != MemberState::Down);
        let answers = members.map(|(member, _)| (member.address, (member.clone(), None))).collect();
        self.gatherings
            .insert(id, Gathering { question, answers, tries: 0, next_try: Duration::ZERO });
    }

    fn gather(&mut self, now: Duration) {
        let is_over = |_: &u64, g: &mut Gathering| {
            g.answers.values().all(|(_, answer)| answer.is_some())
                || (g.tries == TRIES && g.next_try <= now)
        };
        for (id, gathering) in self.gatherings.extract_if(.., is_over) {
            let answers =
                gathering.answers.into_values().map(|(member, answer)| (member.name, answer));
            // Only a control thread that has ended does not take it.
            let _ = self.events.send(Event::Pool(News::Gathered(id, answers.collect())));
        }
        for (&id, gathering) in self.gatherings.iter_mut().filter(|(_, g)| g.next_try <= now) {
            (gathering.tries, gathering.next_try) = (gathering.tries + 1, now + RETRY);
            for (member, _) in gathering.answers.values().filter(|(_, answer)| answer.is_none()) {
                self.membership.send(
                    (member.address, member.boot),
                    Body::Ask { id, question: gathering.question.clone() },
                );
            }
        }
    }

    fn report(&mut self, now: Duration) {
        let me = self.membership.me();
        let mut view: Vec<_> = self.membership.others().collect();
        view.sort_unstable_by_key(|(member, _)| member.address);
        let namesake = view
            .iter()
            .find(|(other, state)| other.name == me.name && *state == MemberState::Alive);
        self.name_taken_since = namesake.map(|_| self.name_taken_since.unwrap_or(now));
        if let (Some((other, _)), Some(since)) = (namesake, self.name_taken_since) {
            // Of two that start together the younger goes; its going spares the other.
            let grace = self.interval
                * NAME_GRACE
                * if (me.generation, me.address) > (other.generation, other.address) {
                    1
                } else {
                    2
                };
            if since < self.interval * STARTING && now > since + grace {
                let error = anyhow!(
                    "the member at {} is called \"{}\" too; give this node another name",
                    other.address,
                    me.name
                );
                drop(self.events.try_send(Event::Failed(error)));
            }
        }
        if view.is_empty()
            && !self.membership.seeds.is_empty()
            && now > self.interval * 25
            && !self.warned_alone
        {
            self.warned_alone = true;
            tracing::warn!(
                "no other member answers; if they run, compare their secret, version and addresses with this node's"
            );
        }
        view.insert(0, (me, MemberState::Alive));
        if !view.iter().copied().eq(self.view.iter().map(|(member, state)| (member, *state))) {
            let view: Vec<_> =
                view.into_iter().map(|(member, state)| (member.clone(), state)).collect();
            if self.events.try_send(Event::Pool(News::View(view.clone()))).is_ok() {
                self.view = view;
            }
        }
    }
}
