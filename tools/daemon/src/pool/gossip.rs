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
use poolcache_faces::{Datagram, Faces, SideChannel};

use super::auth::Refusal;
use super::identity::{Identity, MemberName};
use super::membership::{Call, Membership};
use super::message::{Answer, Body, Question};
use super::pause::{Recovery, ServeUntil};
use super::silence::Silence;
use super::sync::{Document, Documents, Process, Topic, Version};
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
/// In probe intervals: a pause shorter than this cannot have got the member declared down.
const LONGEST_PAUSE: u32 = 4;
const LONGEST_RECOVERY: Duration = Duration::from_secs(5);
/// Changes of the shared routes are announced no more often than this.
const ANNOUNCEMENT_GAP: Duration = Duration::from_millis(20);

/// What the control thread wants of the agent.
pub enum Order {
    Ask(u64, Question),
    Answer(Process, u64, Answer),
    /// This is the member's own document from now on.
    Publish(Topic, Version, Arc<[u8]>),
    /// A record of erasures that was passed on has been carried out.
    Merged,
    Reconfigure(PoolConfig),
    /// These are the faces to the members.
    Watch(Vec<FaceId>),
    Leave,
}

/// A member as this one sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Seen {
    pub member: Identity,
    pub state: MemberState,
    /// It runs the scheme `pool`.
    pub takes_lookups: bool,
}

/// What the pool's threads tell the control thread.
pub enum News {
    /// Every member, this one first.
    View(Vec<Seen>),
    /// The members of a moment ago, with a table of their names.
    Table(poolcache_dataplane::pool::Pool),
    Asked(Process, u64, Question),
    Document(Document),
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
    view: Vec<Seen>,
    documents: Documents,
    /// While an erasure is being asked of every member, their records differ for a moment.
    records_settle_at: Duration,
    /// Records that the control thread has yet to carry out.
    unmerged: usize,
    /// When to tell every member of a new version, and the earliest time for that.
    announce_at: Option<Duration>,
    announced_at: Duration,
    serve_until: ServeUntil,
    recovery: Recovery,
    pauses: u64,
    name_taken_since: Option<Duration>,
    warned_alone: bool,
}

fn seeds(config: &PoolConfig) -> Vec<SocketAddr> {
    config.others.iter().map(|member| member.address).collect()
}

impl Agent {
    pub fn new(
        (me, takes_lookups): (Identity, bool),
        config: &PoolConfig,
        port: SideChannel,
        events: Sender<Event>,
        (refusals, serve_until): (Arc<Refusals>, ServeUntil),
    ) -> Self {
        let mut membership =
            Membership::new(me, &config.secrets, seeds(config), config.probe_interval);
        membership.summary.takes_lookups = takes_lookups;
        Self {
            membership,
            documents: Documents::default(),
            records_settle_at: Duration::ZERO,
            unmerged: 0,
            announce_at: None,
            announced_at: Duration::ZERO,
            serve_until,
            recovery: Recovery::Done,
            pauses: 0,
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
    pub fn run(mut self, orders: &Receiver<Order>, faces: &Faces) {
        let (mut silence, mut next_look) = (Silence::new(faces.clone()), Duration::ZERO);
        let (start, incoming) = (Instant::now(), self.port.incoming().clone());
        loop {
            let now = start.elapsed();
            // Answers that have come count before the timers that would call them late.
            incoming.try_iter().take(256).for_each(|datagram| self.receive(&datagram, now));
            if now >= next_look {
                next_look = now + self.interval / 2;
                silence
                    .find()
                    .into_iter()
                    .for_each(|member| _ = self.membership.check(member, now));
            }
            self.membership.handle_timeout(now);
            self.gather(now);
            self.exchange_documents(now);
            self.watch_for_pause(faces.now(), now);
            self.report(now);
            self.transmit();
            let next = self
                .gatherings
                .values()
                .map(|g| g.next_try)
                .chain(self.documents.next_request().into_iter().chain(self.announce_at))
                .fold(self.membership.poll_timeout().min(now + self.interval), Duration::min);
            select_biased! {
                recv(orders) -> order => match order {
                    Ok(Order::Ask(id, question)) => self.ask(id, question, start.elapsed()),
                    Ok(Order::Publish(topic, version, bytes)) => self.publish(topic, version, bytes),
                    Ok(Order::Merged) => self.unmerged -= 1,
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
                self.note_question(&question, now);
                drop(self.events.try_send(Event::Pool(News::Asked(from, id, question))))
            }
            Ok(Some(Call::PageRequest(from, request))) => {
                for page in self.documents.pages(request) {
                    self.membership.send(from, Body::Page(page));
                }
            }
            Ok(Some(Call::Page(from, page))) => {
                let Some(document) = self.documents.take_page(from, page, now) else { return };
                let Document { topic, version, .. } = document;
                // If the control thread is that far behind, the document is fetched again.
                if self.events.try_send(Event::Pool(News::Document(document))).is_ok() {
                    self.documents.note(from, topic, version);
                    self.unmerged += usize::from(topic == Topic::Erasures);
                }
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

    fn publish(&mut self, topic: Topic, version: Version, bytes: Arc<[u8]>) {
        self.membership.summary.versions[topic as usize] = version;
        self.documents.publish(topic, version, bytes);
        if topic == Topic::Routes {
            self.announce_at = Some(self.announced_at + ANNOUNCEMENT_GAP);
        }
    }

    /// The members that answer, with the versions of their documents.
    fn versions(&self) -> Vec<(Process, [Version; 2])> {
        let alive = self.membership.others().filter(|(_, state)| *state == MemberState::Alive);
        let versions = |member: &Identity| Some(self.membership.summary_of(member)??.versions);
        alive
            .filter_map(|(member, _)| Some(((member.address, member.boot), versions(member)?)))
            .collect()
    }

    fn exchange_documents(&mut self, now: Duration) {
        let is_announcing = self.announce_at.take_if(|at| *at <= now).is_some();
        let alive = self.membership.others().filter(|(_, state)| *state == MemberState::Alive);
        // A ping and its answer each carry a summary, and a ping is repeated until it is answered.
        let to_ping = alive
            .filter(|(member, _)| is_announcing || self.membership.summary_of(member).is_none());
        for (address, boot) in
            to_ping.map(|(member, _)| (member.address, member.boot)).collect::<Vec<_>>()
        {
            if !self.membership.check(address, now) && is_announcing {
                self.membership.send((address, boot), Body::Ping);
            }
        }
        if is_announcing {
            self.announced_at = now;
        }
        for (member, [erasures, routes]) in self.versions() {
            self.documents.want(member, Topic::Routes, routes, now);
            if now >= self.records_settle_at {
                self.documents.want(member, Topic::Erasures, erasures, now);
            }
        }
        for (to, request) in self.documents.requests(now) {
            self.membership.send(to, Body::PageRequest(request));
        }
    }

    /// See [`super::pause`].
    fn watch_for_pause(&mut self, clock: poolcache_dataplane::Instant, now: Duration) {
        self.recovery = match self.recovery {
            Recovery::Done if !self.serve_until.allows(clock) => {
                // The control thread counts its questions up from 1.
                self.pauses += 1;
                self.ask(u64::MAX - self.pauses, Question::Counters, now);
                self.records_settle_at = now;
                Recovery::Asking(u64::MAX - self.pauses)
            }
            Recovery::Asking(id) if !self.gatherings.contains_key(&id) => {
                Recovery::CatchingUp { until: now + LONGEST_RECOVERY }
            }
            unchanged => unchanged,
        };
        if let Recovery::CatchingUp { until } = self.recovery {
            let lacks = |&(member, [erasures, _]): &(Process, [Version; 2])| {
                self.documents.lacks(member, Topic::Erasures, erasures)
            };
            if self.unmerged == 0 && (now >= until || !self.versions().iter().any(lacks)) {
                tracing::info!("the cache answers again after a pause of this process");
                self.recovery = Recovery::Done;
            }
        }
        if self.recovery == Recovery::Done {
            self.serve_until.set(clock + self.interval * LONGEST_PAUSE);
        }
    }

    fn note_question(&mut self, question: &Question, now: Duration) {
        if matches!(question, Question::NumberedErase(..)) && now >= self.records_settle_at + RETRY
        {
            self.records_settle_at = now + RETRY;
        }
    }

    fn ask(&mut self, id: u64, question: Question, now: Duration) {
        self.note_question(&question, now);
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
                let question = match self.membership.summary_of(member) {
                    Some(Some(_)) => gathering.question.clone(),
                    _ => gathering.question.clone().for_first_release(),
                };
                self.membership.send((member.address, member.boot), Body::Ask { id, question });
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
        // A member is not shown alive before it is known which messages it takes.
        let seen = view.into_iter().filter_map(|(member, state)| {
            match self.membership.summary_of(member) {
                None if state == MemberState::Alive => None,
                summary => {
                    Some((member, state, summary.flatten().is_some_and(|it| it.takes_lookups)))
                }
            }
        });
        let me = (me, MemberState::Alive, self.membership.summary.takes_lookups);
        let view: Vec<_> = [me].into_iter().chain(seen).collect();
        if !view
            .iter()
            .copied()
            .eq(self.view.iter().map(|it| (&it.member, it.state, it.takes_lookups)))
        {
            let view = view.into_iter().map(|(member, state, takes_lookups)| Seen {
                member: member.clone(),
                state,
                takes_lookups,
            });
            let view: Vec<_> = view.collect();
            if self.events.try_send(Event::Pool(News::View(view.clone()))).is_ok() {
                self.documents.retain(|process| view.iter().any(|it| it.is_running(process)));
                self.view = view;
            }
        }
    }
}

impl Seen {
    pub fn process(&self) -> Process {
        (self.member.address, self.member.boot)
    }

    /// Whether this is that process, and it is not down.
    pub fn is_running(&self, process: Process) -> bool {
        self.process() == process && self.state != MemberState::Down
    }
}
