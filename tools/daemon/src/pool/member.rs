//! The control thread's side of the pool: applies the gossip thread's events to the forwarder, and
//! starts and answers queries.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Result;
use crossbeam_channel::Sender;
use poolcache_dataplane::FaceId;
use poolcache_faces::FaceUri;
use poolcache_wire::management::FacePersistency;
use poolcache_wire::{Name, NameBuf};

use super::auth::{MAGIC, Refusal};
use super::channel::{GossipCommand, GossipHandle, MemberView, PoolEvent, Replies};
use super::erase::Eraser;
use super::gossip::{Gossip, RefusalCounts};
use super::identity::{Identity, Peer, SessionId};
use super::member_state::{MemberCounters, MemberState};
use super::message::{Query, QueryId, Reply};
use super::owners::{ActiveMember, Owners};
use super::path_mtu;
use super::shared_routes::SharedRoutes;
use super::sync::{Snapshot, Topic};
use crate::config::{MemberConfig, MemberName, PoolConfig};
use crate::forwarder::Forwarder;
use crate::rib::Rib;
use crate::workers::{EngineStats, Workers};

const MAX_OPEN_QUERIES: usize = 64;
/// A lookup waits for half a probe interval, but not for longer than this.
const MAX_LOOKUP_TIMEOUT: Duration = Duration::from_millis(250);

/// The result of a query to all members.
pub enum QueryResult {
    /// The counters of the members that replied to [`PoolMember::query_counters`].
    Counters(QueryId, BTreeMap<MemberName, MemberCounters>),
    Erased(EraseResult),
}

/// The result of [`PoolMember::erase`].
pub struct EraseResult {
    /// The name of the `cs/erase` command that waits for this.
    pub command: NameBuf,
    pub prefix: NameBuf,
    /// Packets erased, here and at the members that replied.
    pub count: u64,
    /// The members that did not reply.
    pub unanswered: Vec<String>,
}

/// What an open query is for.
enum Purpose {
    Counters,
    /// The erasure's number, and its result so far.
    Erase(u64, EraseResult),
}

/// This node as a member of a pool.
pub struct PoolMember {
    /// The `[pool]` settings in force.
    config: PoolConfig,
    gossip: GossipHandle,
    gossip_thread: JoinHandle<()>,
    refusals: Arc<RefusalCounts>,
    /// Every known member, this one included.
    members: BTreeMap<MemberName, MemberView>,
    owners: Owners,
    owner_changes: u64,
    open_queries: HashMap<QueryId, Purpose>,
    last_query: QueryId,
    eraser: Eraser,
    routes: SharedRoutes,
}

/// This node's counters for the pool, from those of its engines.
pub fn counters(stats: &EngineStats) -> MemberCounters {
    let count = |name| stats.scheme.get(name).copied().unwrap_or(0);
    MemberCounters {
        requests: count("entered"),
        local_hits: count("local_hits") + count("near_hits"),
        redirected: count("redirects"),
        fallbacks: count("fallbacks"),
        remote_requests: count("remote_requests"),
        remote_hits: count("remote_hits"),
        entries: stats.usage.cached_packets,
        bytes: stats.usage.cached_bytes,
    }
}

impl PoolMember {
    /// Starts to look for the other members. The member's listener must be open. What is sent to
    /// `events` is for [`handle_event`](Self::handle_event).
    pub fn start(
        config: PoolConfig,
        forwarder: &Forwarder,
        events: &Sender<PoolEvent>,
    ) -> Result<Self> {
        let faces = forwarder.faces.clone();
        let port = faces.side_channel(&config.listener, MAGIC[0])?;
        // The standard library keys this hasher from the system's source of randomness.
        let session =
            SessionId(RandomState::new().hash_one(std::process::id()).max(1).to_le_bytes());
        let MemberConfig { name, address, weight } = config.me.clone();
        let me = MemberView {
            identity: Identity { address, session, generation: crate::unix_ms(), name, weight },
            state: MemberState::Alive,
            takes_lookups: forwarder.config.scheme.kind.name == "pool",
        };
        let owners = Owners::new(events.clone())?;
        let lease = forwarder.workers.lease.clone();
        let state = Gossip::new(me.clone(), &config, port, events.clone(), lease);
        let refusals = Arc::clone(&state.refusals);
        let (sender, commands) = crossbeam_channel::unbounded();
        let gossip = GossipHandle(sender);
        let run = move || state.run(&commands, &faces);
        Ok(Self {
            config,
            eraser: Eraser::new(session, gossip.clone()),
            gossip,
            gossip_thread: thread::Builder::new().name("pool".into()).spawn(run)?,
            refusals,
            members: [(me.identity.name.clone(), me)].into(),
            owners,
            owner_changes: 0,
            open_queries: HashMap::new(),
            last_query: 0,
            routes: SharedRoutes::default(),
        })
    }

    /// Takes the settings of `new` that can change while the node runs.
    pub fn reconfigure(&mut self, rib: &Rib, new: PoolConfig) {
        let config = &mut self.config;
        (config.me.weight, config.others, config.secrets) =
            (new.me.weight, new.others, new.secrets);
        self.gossip.send(GossipCommand::Reconfigure(config.clone()));
        if std::mem::replace(&mut config.share_routes, new.share_routes) != new.share_routes {
            let prefixes: Vec<_> = rib.routes().map(|(prefix, _)| prefix.clone()).collect();
            self.share_routes(rib, &prefixes);
        }
    }

    /// Tells the other members that this one is leaving.
    pub fn leave(self) {
        self.gossip.send(GossipCommand::Leave);
        // A panic there has ended the process already.
        let _ = self.gossip_thread.join();
    }

    pub fn name(&self) -> &MemberName {
        &self.config.me.name
    }

    /// Every known member, this one included.
    pub fn members(&self) -> impl Iterator<Item = (&Identity, MemberState)> {
        self.members.values().map(|view| (&view.identity, view.state))
    }

    /// The configured members of which neither the name nor the address is known in the pool.
    pub fn missing(&self) -> impl Iterator<Item = &MemberConfig> {
        self.not_at_their_address().filter(|member| !self.members.contains_key(&member.name))
    }

    /// Whether a member has been found at every configured address.
    pub fn is_complete(&self) -> bool {
        self.not_at_their_address().next().is_none()
    }

    fn not_at_their_address(&self) -> impl Iterator<Item = &MemberConfig> {
        let found: HashSet<SocketAddr> = self.members().map(|(member, _)| member.address).collect();
        self.config.others.iter().filter(move |member| !found.contains(&member.address))
    }

    /// The weight of all members that own names.
    pub fn total_weight(&self) -> f64 {
        let owners = self.owners.active.iter().filter(|member| member.owns_names);
        owners.map(|member| f64::from(member.weight)).sum()
    }

    /// How often the owners have changed.
    pub fn owner_changes(&self) -> u64 {
        self.owner_changes
    }

    /// How many datagrams were refused, by reason.
    pub fn refusals(&self) -> [(&'static str, u64); Refusal::ALL.len()] {
        Refusal::ALL.map(|why| (why.label(), self.refusals[why as usize].load(Relaxed)))
    }

    /// Acts on an event, and returns the result of the query that it ends, if any. An error means
    /// that the node must end.
    pub fn handle_event(
        &mut self,
        forwarder: &mut Forwarder,
        event: PoolEvent,
    ) -> Result<Option<QueryResult>> {
        match event {
            PoolEvent::Members(members) => {
                self.set_members(members);
                self.update_owners(forwarder);
            }
            PoolEvent::OwnerTable(filled) => {
                forwarder.workers.set_pool(self.owners.adopt_table(&filled));
            }
            PoolEvent::Query(from, id, query) => self.reply(&forwarder.workers, from, id, query),
            PoolEvent::Snapshot(Snapshot { from, topic, bytes, .. }) => match topic {
                Topic::Routes => self.routes.receive(forwarder, &self.owners.active, from, &bytes),
                Topic::Erasures => self.eraser.merge(&forwarder.workers, &bytes),
            },
            PoolEvent::Replies(id, replies) => return Ok(self.finish_query(id, replies)),
            PoolEvent::Failed(error) => return Err(error),
        }
        Ok(None)
    }

    /// Asks every other member for its counters. `None` if too many queries are open.
    pub fn query_counters(&mut self) -> Option<QueryId> {
        self.start_query(Query::Counters, Purpose::Counters)
    }

    /// Erases `prefix` here, and asks every other member to. Returns false, having erased only
    /// here, if too many queries are open.
    #[must_use]
    pub fn erase(&mut self, workers: &Workers, command: NameBuf, prefix: NameBuf) -> bool {
        let (number, count) = self.eraser.issue(workers, prefix.clone());
        let query = Query::NumberedErase(number, prefix.as_name().as_bytes().into());
        let result = EraseResult { command, prefix, count, unanswered: Vec::new() };
        self.start_query(query, Purpose::Erase(number, result)).is_some()
    }

    fn start_query(&mut self, query: Query, purpose: Purpose) -> Option<QueryId> {
        if self.open_queries.len() >= MAX_OPEN_QUERIES {
            return None;
        }
        self.last_query += 1;
        self.gossip.send(GossipCommand::Query(self.last_query, query));
        self.open_queries.insert(self.last_query, purpose);
        Some(self.last_query)
    }

    fn finish_query(&mut self, id: QueryId, replies: Replies) -> Option<QueryResult> {
        match self.open_queries.remove(&id)? {
            Purpose::Counters => {
                let counters = replies.into_iter().filter_map(|(name, reply)| match reply {
                    Some(Reply::Counters(counters)) => Some((name, counters)),
                    _ => None,
                });
                Some(QueryResult::Counters(id, counters.collect()))
            }
            Purpose::Erase(number, mut result) => {
                // `members` also holds this node, and members that are down and were not asked.
                let all_were_asked = replies.len() + 1 >= self.members.len();
                for (name, reply) in replies {
                    match reply {
                        Some(Reply::Erased(more)) => {
                            result.count = result.count.saturating_add(more)
                        }
                        _ => result.unanswered.push(name.to_string()),
                    }
                }
                if result.unanswered.is_empty() && all_were_asked {
                    self.eraser.confirm(number);
                }
                Some(QueryResult::Erased(result))
            }
        }
    }

    fn reply(&mut self, workers: &Workers, from: Peer, id: QueryId, query: Query) {
        let eraser = &mut self.eraser;
        let reply = match query {
            Query::Counters => Reply::Counters(counters(&workers.stats())),
            Query::NumberedErase(number, prefix) => Reply::Erased(
                Name::parse(&prefix).map_or(0, |name| eraser.apply_numbered(workers, number, name)),
            ),
            Query::Erase(prefix) => Reply::Erased(
                Name::parse(&prefix)
                    .map_or(0, |name| eraser.apply_unnumbered(workers, (from.1, id), name)),
            ),
        };
        self.gossip.send(GossipCommand::Reply(from, id, reply));
    }

    /// Tells the other members if the shared route of any of `prefixes` has changed.
    pub fn share_routes(&mut self, rib: &Rib, prefixes: &[NameBuf]) {
        if let Some((version, list)) =
            self.routes.update_own(rib, prefixes, self.config.share_routes)
        {
            self.gossip.send(GossipCommand::Publish(Topic::Routes, version, list.into()));
        }
    }

    /// Gives the engines the secrets and the lookup timeout, and tells them which local faces lead
    /// to forwarders. Those are the faces that an operator made, as applications connect by
    /// themselves.
    pub fn configure_engines(&self, forwarder: &Forwarder) {
        let faces = forwarder.faces.list().into_iter();
        let made = faces.filter(|face| face.persistency != FacePersistency::OnDemand);
        let upstreams =
            made.map(|face| face.id).filter(|&face| face.is_local() && face != FaceId::MANAGEMENT);
        let (upstreams, secrets) = (upstreams.collect::<Vec<_>>(), self.config.secrets.clone());
        let timeout = (self.config.probe_interval / 2).min(MAX_LOOKUP_TIMEOUT);
        forwarder.workers.update_node_info(move |node| {
            let settings = &mut node.pool_settings;
            (settings.secrets, settings.lookup_timeout, settings.local_upstreams) =
                (secrets, timeout, upstreams);
        });
    }

    fn set_members(&mut self, mut views: Vec<MemberView>) {
        self.routes.retain(|peer| views.iter().any(|view| view.is_running(peer)));
        // If two members have one name, this node wins, or else the one that is alive and older.
        views[1..].sort_by_key(|view| (view.state as u8, view.identity.generation));
        let members: BTreeMap<_, _> =
            views.into_iter().rev().map(|view| (view.identity.name.clone(), view)).collect();
        for (name, MemberView { identity, state, .. }) in &members {
            let Identity { address, weight, .. } = *identity;
            let before = self.members.get(name).map(|view| (view.identity.weight, view.state));
            if before != Some((weight, *state)) {
                tracing::info!(%name, %address, weight, "member is {state}");
            }
        }
        self.members = members;
    }

    /// Gives the engines the members that are not down, with a face to each.
    pub fn update_owners(&mut self, forwarder: &mut Forwarder) {
        let not_down = self.members.values().filter(|view| view.state != MemberState::Down);
        let active: Vec<_> = not_down.filter_map(|view| self.connect(forwarder, view)).collect();
        if active == self.owners.active {
            return;
        }
        let before = self.owners.active.clone();
        let same_owners =
            before.iter().filter(|it| it.owns_names).eq(active.iter().filter(|it| it.owns_names));
        self.owner_changes += u64::from(!same_owners && !before.is_empty());
        let faces = |wanted: fn(&ActiveMember) -> bool| -> HashSet<FaceId> {
            active.iter().filter(|it| wanted(it)).filter_map(|it| it.face).collect()
        };
        let (owning, alive) = (faces(|it| it.owns_names), faces(|it| it.is_alive));
        forwarder.member_faces = faces(|_| true);
        self.gossip.send(GossipCommand::Watch(forwarder.member_faces.iter().copied().collect()));
        forwarder.workers.set_pool(self.owners.set_active(active));
        self.routes.install(forwarder, &self.owners.active);
        for (face, old) in before.iter().filter_map(|old| Some((old.face?, old))) {
            if old.owns_names && !owning.contains(&face) || old.is_alive && !alive.contains(&face) {
                forwarder.workers.abandon_upstream(face);
            }
            forwarder.release_face(face);
        }
    }

    /// Finds or makes the face to a member. `None` if that fails.
    fn connect(&self, forwarder: &Forwarder, view: &MemberView) -> Option<ActiveMember> {
        let Identity { ref name, address, weight, .. } = view.identity;
        let face = (name != self.name()).then(|| forwarder.permanent_face(&FaceUri::Udp(address)));
        let warn = |error: &_| tracing::warn!(%name, %error, "no face to a member");
        let face = face.transpose().inspect_err(warn).ok()?;
        let is_alive = view.state == MemberState::Alive;
        Some(ActiveMember {
            name: name.clone(),
            weight,
            face,
            owns_names: is_alive && weight > 0,
            is_alive,
            peer: view.identity.peer(),
            takes_lookups: view.takes_lookups,
            mtu: face.and_then(|face| self.mtu_to(forwarder, &view.identity, face)),
        })
    }

    /// The largest frame that reaches a member without IP fragments. The kernel is asked for the
    /// path MTU once for each of the member's processes.
    fn mtu_to(&self, forwarder: &Forwarder, member: &Identity, face: FaceId) -> Option<usize> {
        let known = self.owners.get(member.name.as_str()).filter(|old| old.peer == member.peer());
        let known = known.and_then(|old| old.mtu);
        let of_path = known.or_else(|| path_mtu::largest_payload(member.address).ok())?;
        let of_face = forwarder.face(face).and_then(|face| face.mtu);
        Some(of_path.min(of_face.unwrap_or(usize::MAX)))
    }
}
