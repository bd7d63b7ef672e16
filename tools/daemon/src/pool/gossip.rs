//! The gossip thread, which runs [`Membership`] on the member's UDP port. It waits for neither the
//! workers nor management, so a node that is busy with either still answers its pings.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::anyhow;
use crossbeam_channel::{Receiver, Sender, select_biased};
use poolcache_faces::{Datagram, Faces, SideChannel};

use super::auth::Refusal;
use super::channel::{GossipCommand, MemberView, PoolEvent};
use super::identity::{Identity, Peer};
use super::member_state::MemberState;
use super::membership::{AppMessage, Membership};
use super::message::{Body, Query, QueryId};
use super::queries::{Queries, RETRY};
use super::silence::SilenceDetector;
use super::sync::{Snapshot, SnapshotSync, Topic, Version};
use crate::config::PoolConfig;
use crate::workers::CacheLease;

/// How many addresses are each logged once for each kind of refusal. Sources can be forged.
const MAX_LOGGED: usize = 64;
/// For how many probe intervals another member may have this one's name. This member's own last
/// process, at another address, has it until it is declared down.
const NAME_GRACE: u32 = 12;
/// A node ends over a duplicate name only if that appeared within this many probe intervals of its
/// start.
const STARTUP_INTERVALS: u32 = 100;
/// The cache lease lasts this many probe intervals. A shorter pause cannot get a member declared
/// down.
const LEASE_INTERVALS: u32 = 4;
const RECOVERY_TIMEOUT: Duration = Duration::from_secs(5);
/// Changes of the shared routes are announced no more often than this.
const ANNOUNCEMENT_GAP: Duration = Duration::from_millis(20);

/// How many datagrams were refused, by [`Refusal`].
pub type RefusalCounts = [AtomicU64; Refusal::ALL.len()];

/// The steps from an expired [`CacheLease`] to its renewal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Recovery {
    Done,
    /// Waiting for the replies to this query. Other datagrams may date from before the pause.
    Querying(QueryId),
    /// Fetching and applying the erasures that were missed. Silent members are waited for `until`.
    CatchingUp {
        until: Duration,
    },
}

/// The state of the gossip thread.
pub struct Gossip {
    membership: Membership,
    interval: Duration,
    port: SideChannel,
    events: Sender<PoolEvent>,
    pub refusals: Arc<RefusalCounts>,
    logged: HashSet<(SocketAddr, Refusal)>,
    queries: Queries,
    /// The members as last reported to the control thread.
    reported: Vec<MemberView>,
    snapshots: SnapshotSync,
    /// Erasure logs are not fetched before this: they differ briefly while an erasure is under way.
    logs_settle_at: Duration,
    /// Erasure logs that the control thread has yet to apply.
    unmerged_logs: usize,
    /// When to tell every member of a new version of the shared routes.
    announce_at: Option<Duration>,
    announced_at: Duration,
    lease: CacheLease,
    recovery: Recovery,
    pauses: u64,
    name_taken_since: Option<Duration>,
    warned_alone: bool,
}

fn seeds(config: &PoolConfig) -> Vec<SocketAddr> {
    config.others.iter().map(|member| member.address).collect()
}

impl Gossip {
    pub fn new(
        me: MemberView,
        config: &PoolConfig,
        port: SideChannel,
        events: Sender<PoolEvent>,
        lease: CacheLease,
    ) -> Self {
        let mut membership =
            Membership::new(me.identity, &config.secrets, seeds(config), config.probe_interval);
        membership.trailer.takes_lookups = me.takes_lookups;
        Self {
            membership,
            interval: config.probe_interval,
            port,
            events,
            refusals: Arc::default(),
            logged: HashSet::new(),
            queries: Queries::default(),
            reported: Vec::new(),
            snapshots: SnapshotSync::default(),
            logs_settle_at: Duration::ZERO,
            unmerged_logs: 0,
            announce_at: None,
            announced_at: Duration::ZERO,
            lease,
            recovery: Recovery::Done,
            pauses: 0,
            name_taken_since: None,
            warned_alone: false,
        }
    }

    /// Runs until it is told to leave.
    pub fn run(mut self, commands: &Receiver<GossipCommand>, faces: &Faces) {
        let (mut silence, mut next_check) = (SilenceDetector::new(faces.clone()), Duration::ZERO);
        let (start, incoming) = (Instant::now(), self.port.incoming().clone());
        loop {
            let now = start.elapsed();
            // Datagrams come before timers, so that a reply that has arrived is not counted as
            // late.
            incoming.try_iter().take(256).for_each(|datagram| self.receive(&datagram, now));
            if now >= next_check {
                next_check = now + self.interval / 2;
                for member in silence.find() {
                    self.membership.probe(member, now);
                }
            }
            self.membership.handle_timeout(now);
            for (id, replies) in self.queries.take_finished(now) {
                // This fails only if the control thread has ended.
                let _ = self.events.send(PoolEvent::Replies(id, replies));
            }
            self.queries.send_due(&mut self.membership, now);
            self.announce(now);
            self.fetch_snapshots(now);
            self.renew_lease(faces.now(), now);
            self.check_name(now);
            self.warn_if_alone(now);
            self.report_members();
            self.transmit();
            let next =
                [self.queries.poll_timeout(), self.snapshots.next_request(), self.announce_at]
                    .into_iter()
                    .flatten()
                    .fold(self.membership.poll_timeout().min(now + self.interval), Duration::min);
            select_biased! {
                recv(commands) -> command => match command {
                    Ok(GossipCommand::Query(id, query)) => self.query(id, query, start.elapsed()),
                    Ok(GossipCommand::Reply(to, id, reply)) => {
                        self.membership.send(to, Body::Reply { id, reply });
                    }
                    Ok(GossipCommand::Publish(topic, version, bytes)) => {
                        self.publish(topic, version, bytes);
                    }
                    Ok(GossipCommand::LogMerged) => self.unmerged_logs -= 1,
                    Ok(GossipCommand::Reconfigure(config)) => {
                        self.membership.auth.set_secrets(&config.secrets);
                        self.membership.seeds = seeds(&config);
                        self.membership.set_weight(config.me.weight, start.elapsed());
                        self.logged.clear();
                    }
                    Ok(GossipCommand::Watch(faces)) => silence.watch(faces),
                    Ok(GossipCommand::Leave) | Err(_) => break,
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
            Ok(Some(AppMessage::Query { from, id, query })) => {
                self.let_logs_settle(&query, now);
                // If the channel is full, the sender repeats the query.
                let _ = self.events.try_send(PoolEvent::Query(from, id, query));
            }
            Ok(Some(AppMessage::Reply { from, id, reply })) => {
                self.queries.handle_reply(from, id, reply);
            }
            Ok(Some(AppMessage::ChunkRequest(from, request))) => {
                for chunk in self.snapshots.chunks(request) {
                    self.membership.send(from, Body::Chunk(chunk));
                }
            }
            Ok(Some(AppMessage::Chunk(from, chunk))) => {
                let Some(snapshot) = self.snapshots.take_chunk(from, chunk, now) else { return };
                let Snapshot { topic, version, .. } = snapshot;
                // If the channel is full, the snapshot is fetched again.
                if self.events.try_send(PoolEvent::Snapshot(snapshot)).is_ok() {
                    self.snapshots.mark_delivered(from, topic, version);
                    self.unmerged_logs += usize::from(topic == Topic::Erasures);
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

    fn query(&mut self, id: QueryId, query: Query, now: Duration) {
        self.let_logs_settle(&query, now);
        self.queries.start(id, query, &self.membership);
    }

    /// Postpones the fetching of erasure logs if `query` is an erasure. A gap is left between
    /// postponements, so that a stream of erasures cannot prevent fetching.
    fn let_logs_settle(&mut self, query: &Query, now: Duration) {
        if matches!(query, Query::NumberedErase(..)) && now >= self.logs_settle_at + RETRY {
            self.logs_settle_at = now + RETRY;
        }
    }

    fn publish(&mut self, topic: Topic, version: Version, bytes: Arc<[u8]>) {
        self.membership.trailer.versions[topic as usize] = version;
        self.snapshots.publish(topic, version, bytes);
        if topic == Topic::Routes {
            self.announce_at = Some(self.announced_at + ANNOUNCEMENT_GAP);
        }
    }

    fn alive(&self) -> impl Iterator<Item = &Identity> {
        let others = self.membership.others();
        others.filter(|(_, state)| *state == MemberState::Alive).map(|(member, _)| member)
    }

    /// The members that are alive, with the versions of their snapshots.
    fn versions(&self) -> Vec<(Peer, [Version; 2])> {
        let versions = |member: &Identity| Some(self.membership.trailer_of(member)??.versions);
        self.alive().filter_map(|member| Some((member.peer(), versions(member)?))).collect()
    }

    /// Exchanges trailers: with every member when an announcement is due, and otherwise with those
    /// whose trailer is unknown. A ping and its answer each carry one, and pings are retried.
    fn announce(&mut self, now: Duration) {
        let is_announcing = self.announce_at.take_if(|at| *at <= now).is_some();
        let to_ping =
            self.alive().filter(|it| is_announcing || self.membership.trailer_of(it).is_none());
        for peer @ (address, _) in to_ping.map(Identity::peer).collect::<Vec<_>>() {
            if !self.membership.probe(address, now) && is_announcing {
                self.membership.send(peer, Body::Ping);
            }
        }
        if is_announcing {
            self.announced_at = now;
        }
    }

    fn fetch_snapshots(&mut self, now: Duration) {
        for (member, [erasures, routes]) in self.versions() {
            self.snapshots.want(member, Topic::Routes, routes, now);
            if now >= self.logs_settle_at {
                self.snapshots.want(member, Topic::Erasures, erasures, now);
            }
        }
        for (to, request) in self.snapshots.requests(now) {
            self.membership.send(to, Body::ChunkRequest(request));
        }
    }

    /// Renews the [`CacheLease`]. If it has expired, this member first catches up with the others.
    fn renew_lease(&mut self, clock: poolcache_dataplane::Instant, now: Duration) {
        self.recovery = match self.recovery {
            Recovery::Done if !self.lease.is_valid(clock) => {
                // These ids count down, and the control thread's count up from 1.
                self.pauses += 1;
                self.query(QueryId::MAX - self.pauses, Query::Counters, now);
                self.logs_settle_at = now;
                Recovery::Querying(QueryId::MAX - self.pauses)
            }
            Recovery::Querying(id) if !self.queries.is_open(id) => {
                Recovery::CatchingUp { until: now + RECOVERY_TIMEOUT }
            }
            unchanged => unchanged,
        };
        if let Recovery::CatchingUp { until } = self.recovery {
            let lacks = |&(member, [erasures, _]): &(Peer, [Version; 2])| {
                self.snapshots.lacks(member, Topic::Erasures, erasures)
            };
            if self.unmerged_logs == 0 && (now >= until || !self.versions().iter().any(lacks)) {
                tracing::info!("the cache answers again after a pause of this process");
                self.recovery = Recovery::Done;
            }
        }
        if self.recovery == Recovery::Done {
            self.lease.renew(clock + self.interval * LEASE_INTERVALS);
        }
    }

    /// Ends a node that has started under the name of another live member.
    fn check_name(&mut self, now: Duration) {
        let me = self.membership.me();
        let same_name = self.alive().filter(|other| other.name == me.name);
        let Some(other) = same_name.min_by_key(|other| other.address).cloned() else {
            self.name_taken_since = None;
            return;
        };
        let since = *self.name_taken_since.get_or_insert(now);
        // Of two nodes that start together the older waits twice as long, so only the younger ends.
        let is_younger = (me.generation, me.address) > (other.generation, other.address);
        let grace = self.interval * NAME_GRACE * if is_younger { 1 } else { 2 };
        if since < self.interval * STARTUP_INTERVALS && now > since + grace {
            let error = anyhow!(
                "the member at {} is called \"{}\" too; give this node another name",
                other.address,
                me.name
            );
            let _ = self.events.try_send(PoolEvent::Failed(error));
        }
    }

    fn warn_if_alone(&mut self, now: Duration) {
        if !self.warned_alone
            && now > self.interval * 25
            && !self.membership.seeds.is_empty()
            && self.membership.others().next().is_none()
        {
            self.warned_alone = true;
            tracing::warn!(
                "no other member answers; if they run, compare their secret, version and addresses with this node's"
            );
        }
    }

    /// Sends the members to the control thread, if they have changed.
    fn report_members(&mut self) {
        let mut others: Vec<_> = self.membership.others().collect();
        others.sort_unstable_by_key(|(member, _)| member.address);
        // A member is reported as alive only once its trailer has shown which messages it takes.
        let others = others.into_iter().filter_map(|(member, state)| {
            match self.membership.trailer_of(member) {
                None if state == MemberState::Alive => None,
                trailer => {
                    Some((member, state, trailer.flatten().is_some_and(|it| it.takes_lookups)))
                }
            }
        });
        let me = (self.membership.me(), MemberState::Alive, self.membership.trailer.takes_lookups);
        let members: Vec<_> = [me].into_iter().chain(others).collect();
        let reported = self.reported.iter().map(|it| (&it.identity, it.state, it.takes_lookups));
        if members.iter().copied().eq(reported) {
            return;
        }
        let members = members.into_iter().map(|(member, state, takes_lookups)| MemberView {
            identity: member.clone(),
            state,
            takes_lookups,
        });
        let members: Vec<_> = members.collect();
        if self.events.try_send(PoolEvent::Members(members.clone())).is_ok() {
            self.snapshots.retain(|peer| members.iter().any(|it| it.is_running(peer)));
            self.reported = members;
        }
    }
}
