//! The live pool: keeps the engines' list of members true, and asks all members at once.

mod auth;
#[cfg(test)]
mod damage;
mod digest;
mod erase;
mod erasure_log;
mod gossip;
mod identity;
mod membership;
mod message;
mod news;
mod owners;
mod path_mtu;
mod pause;
mod shared_routes;
mod silence;
#[cfg(test)]
mod simulation;
mod sync;

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};

use anyhow::Result;
use crossbeam_channel::Sender;
use poolcache_dataplane::FaceId;
use poolcache_faces::Faces;
use poolcache_wire::NameBuf;

pub use gossip::News;
pub use identity::MemberName;
pub use pause::ServeUntil;

use crate::config::PoolConfig;
use crate::node::Event;
use crate::status::{MemberCounters, MemberState, MemberStatus, PoolStatus};
use auth::{MAGIC, Refusal};
use erasure_log::Erasures;
use gossip::{Agent, Order, Refusals, Seen};
use identity::{Boot, Identity};
use message::Question;
use owners::Owners;
use shared_routes::SharedRoutes;

const MAX_WAITING: usize = 64;

/// Who waits for the members' answers.
pub enum Waiting {
    Page(Sender<Option<PoolStatus>>),
    Erase { command: NameBuf, prefix: NameBuf, number: u64, erased_here: u64 },
}

/// The control thread's side of the pool.
pub struct Pool {
    orders: Sender<Order>,
    agent: JoinHandle<()>,
    refusals: Arc<Refusals>,
    /// One for each name.
    members: BTreeMap<MemberName, Seen>,
    owners: Owners,
    changes: u64,
    waiting: HashMap<u64, Waiting>,
    asked: u64,
    boot: Boot,
    erasures: Erasures,
    /// The erasures that members of the first release asked for: who, in which question, and the count.
    unnumbered: VecDeque<(Boot, u64, u64)>,
    routes: SharedRoutes,
}

impl Pool {
    /// Starts to look for the other members. The member's listener must be open.
    pub fn start(
        config: &PoolConfig,
        takes_lookups: bool,
        faces: &Faces,
        events: Sender<Event>,
        serve_until: ServeUntil,
    ) -> Result<Self> {
        let port = faces.side_channel(&config.listener, MAGIC[0])?;
        // The standard library keys this hasher from the system's source of randomness.
        let boot = Boot(RandomState::new().hash_one(std::process::id()).max(1).to_le_bytes());
        let (name, weight) = (config.me.name.clone(), config.me.weight);
        let me = Identity {
            address: config.me.address,
            boot,
            generation: crate::unix_ms(),
            name,
            weight,
        };
        let (refusals, (orders, inbox)) =
            (Arc::<Refusals>::default(), crossbeam_channel::unbounded());
        let seen = Seen { member: me.clone(), state: MemberState::Alive, takes_lookups };
        let (members, owners) = ([(me.name.clone(), seen)].into(), Owners::new(events.clone())?);
        let agent = Agent::new(
            (me, takes_lookups),
            config,
            port,
            events,
            (Arc::clone(&refusals), serve_until),
        );
        let faces = faces.clone();
        let agent =
            thread::Builder::new().name("pool".into()).spawn(move || agent.run(&inbox, &faces))?;
        let (waiting, erasures, unnumbered, routes) = Default::default();
        Ok(Self {
            orders,
            agent,
            refusals,
            members,
            owners,
            changes: 0,
            waiting,
            asked: 0,
            boot,
            erasures,
            unnumbered,
            routes,
        })
    }

    fn order(&self, order: Order) {
        // The agent outlives every order but the last.
        let _ = self.orders.send(order);
    }

    pub fn reconfigure(&self, config: &PoolConfig) {
        self.order(Order::Reconfigure(config.clone()));
    }

    /// Tells the other members that this one is going.
    pub fn leave(self) {
        self.order(Order::Leave);
        // A panic there has ended the process already.
        let _ = self.agent.join();
    }

    /// Whether every member that the configuration names has been found.
    pub fn is_complete(&self, config: &PoolConfig) -> bool {
        let found: HashSet<_> = self.members.values().map(|seen| seen.member.address).collect();
        config.others.iter().all(|other| found.contains(&other.address))
    }

    pub fn uses(&self, face: FaceId) -> bool {
        self.owners.seats.iter().any(|seat| seat.face == Some(face))
    }

    /// Asks every other member for what `waiting` needs. False if too many questions are open.
    #[must_use]
    pub fn ask(&mut self, waiting: Waiting) -> bool {
        if self.waiting.len() >= MAX_WAITING {
            return false;
        }
        self.asked += 1;
        let question = match &waiting {
            Waiting::Page(_) => Question::Counters,
            Waiting::Erase { prefix, number, .. } => {
                Question::NumberedErase(*number, prefix.as_name().as_bytes().into())
            }
        };
        self.order(Order::Ask(self.asked, question));
        self.waiting.insert(self.asked, waiting);
        true
    }

    /// The pool as this node sees it, with its own counters alone.
    pub fn status(&self, config: &PoolConfig, counters: MemberCounters) -> PoolStatus {
        let node = &config.me.name;
        let total: f64 = self
            .owners
            .seats
            .iter()
            .filter(|seat| seat.serves)
            .map(|seat| f64::from(seat.weight))
            .sum();
        let members = self.members.values().map(|Seen { member, state, .. }| MemberStatus {
            name: member.name.to_string(),
            address: member.address,
            weight: member.weight,
            state: *state,
            share: if *state == MemberState::Alive {
                f64::from(member.weight) / total.max(1.0)
            } else {
                0.0
            },
            counters: (member.name == *node).then_some(counters),
        });
        let found: HashSet<_> = self.members.values().map(|seen| seen.member.address).collect();
        let unheard = config.others.iter().filter(|listed| {
            !found.contains(&listed.address) && !self.members.contains_key(&listed.name)
        });
        let unheard = unheard.map(|listed| MemberStatus {
            name: listed.name.to_string(),
            address: listed.address,
            weight: listed.weight,
            state: MemberState::Down,
            share: 0.0,
            counters: None,
        });
        let mut members: Vec<_> = members.chain(unheard).collect();
        members.sort_by(|a, b| a.name.cmp(&b.name));
        let refused =
            Refusal::ALL.map(|why| (why.label().into(), self.refusals[why as usize].load(Relaxed)));
        PoolStatus {
            node: node.to_string(),
            members,
            changes: self.changes,
            refused: refused.into(),
        }
    }

    fn see(&mut self, mut view: Vec<Seen>) {
        self.routes.retain(|process| view.iter().any(|seen| seen.is_running(process)));
        // Of two with one name this node counts, or else the one that is alive and older.
        view[1..].sort_by_key(|seen| (seen.state as u8, seen.member.generation));
        let members: BTreeMap<_, _> =
            view.into_iter().rev().map(|seen| (seen.member.name.clone(), seen)).collect();
        for (name, Seen { member, state, .. }) in &members {
            let before = self.members.get(name).map(|seen| (seen.member.weight, seen.state));
            if before != Some((member.weight, *state)) {
                tracing::info!(%name, address = %member.address, weight = member.weight, "member is {state}");
            }
        }
        self.members = members;
    }
}
