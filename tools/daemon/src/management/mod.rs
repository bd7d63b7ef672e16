//! NFD's management protocol: takes the Interests under `/localhost/nfd`, checks who sent them,
//! and dispatches them to a command's handler or to a dataset.

mod access;
mod cache;
mod command;
mod datasets;
mod faces;
mod publish;
mod queue;
mod routes;

use std::collections::BTreeMap;
use std::time::Instant;

use crossbeam_channel::Receiver;
use poolcache_faces::{FaceEvent, FaceInfo, Faces, ManagementPacket};
use poolcache_wire::management::{Command, ControlParameters, ControlResponse, Scope, Verb};
use poolcache_wire::{Interest, LinkHeader, Name, Packet};

pub use access::prefix;
pub use faces::Connected;

use crate::forwarder::Forwarder;
use crate::pool::{EraseResult, PoolMember};
use command::{CommandResult, refuse};
use faces::Connector;
use publish::{DatasetCache, EventStream};
use queue::FairQueue;

/// The management server, with the state that it keeps between Interests.
pub struct Management {
    faces: Faces,
    queue: FairQueue,
    datasets: DatasetCache,
    events: EventStream,
    connector: Connector,
    outcomes: BTreeMap<&'static str, u64>,
}

impl Management {
    /// The receiver's items are for [`finish_connect`](Self::finish_connect).
    pub fn new(faces: Faces) -> (Self, Receiver<Connected>) {
        let (connector, connected) = Connector::new();
        let (queue, datasets, events, outcomes) = Default::default();
        (Self { faces, queue, datasets, events, connector, outcomes }, connected)
    }

    /// Queues a packet that an engine sent to management.
    pub fn enqueue(&mut self, mut packet: ManagementPacket) {
        if !self.queue.push(packet.from, std::mem::take(&mut packet.frame)) {
            self.count("overflow");
        }
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty()
    }

    /// How many Interests ended in each way.
    pub fn outcomes(&self) -> BTreeMap<String, u64> {
        let all = ["done", "refused", "failed", "dataset", "ignored", "overflow"];
        all.map(|key| (key.into(), self.outcomes.get(key).copied().unwrap_or(0))).into()
    }

    /// Serves one queued Interest.
    pub fn serve_one(&mut self, forwarder: &mut Forwarder, pool: Option<&mut PoolMember>) {
        let Some((from, frame)) = self.queue.pop() else { return };
        let Ok((_, Packet::Interest(interest))) = Packet::parse(&frame) else { return };
        let (Some(command), Some(sender)) = (Command::parse(&interest), forwarder.face(from))
        else {
            return self.count("ignored");
        };
        match command.verb() {
            Some(verb) => {
                let result = self.execute(forwarder, pool, &interest, &command, verb, &sender);
                if let Some(result) = result.transpose() {
                    self.reply(interest.base_name(), result);
                }
            }
            None if command.scope == Scope::Localhost && !from.is_local() => self.count("ignored"),
            None => {
                let Self { datasets, events, .. } = self;
                let answer = datasets::answer(forwarder, datasets, events, &interest, &command);
                self.count(if answer.is_some() { "dataset" } else { "ignored" });
                self.send(answer);
            }
        }
    }

    /// Replies to a `faces/create` that waited for its connection.
    pub fn finish_connect(&mut self, connected: Connected) {
        let (command, result) = self.connector.finish(connected);
        self.reply(command.as_name(), result);
    }

    /// Replies to a `cs/erase` that waited for the pool's members.
    pub fn finish_erase(&mut self, result: &EraseResult) {
        self.reply(result.command.as_name(), cache::erased_in_pool(result));
    }

    /// Notifies the subscribers of `faces/events`.
    pub fn publish_event(&mut self, event: &FaceEvent) {
        let data = self.events.post(&event.notification(), Instant::now());
        self.send(data);
    }

    fn execute(
        &mut self,
        forwarder: &mut Forwarder,
        pool: Option<&mut PoolMember>,
        interest: &Interest<'_>,
        command: &Command<'_>,
        verb: Verb,
        sender: &FaceInfo,
    ) -> CommandResult<Option<ControlParameters>> {
        let request = match verb {
            Verb::RibAnnounce => routes::announced(command)?,
            _ => command.parameters().or_else(|error| refuse(400, error.to_string()))?,
        };
        if let Err(why) = forwarder.config.access.check(sender, command.scope, verb, &request) {
            tracing::debug!(face = sender.id.number(), ?verb, why, "command refused");
            return refuse(403, format!("authorization rejected: {why}"));
        }
        // The reply holds the command's name, and most of its parameters a second time.
        if publish::reply(interest.name(), &ControlResponse::ok(request.clone())).is_none() {
            return refuse(414, "the reply would not fit a packet");
        }
        self.datasets.invalidate();
        let name = interest.base_name();
        let result = match verb {
            Verb::FaceCreate => return self.connector.create(&self.faces, name, &request),
            Verb::CsErase => return cache::erase(forwarder, pool, name, request),
            Verb::FaceUpdate => faces::update(forwarder, sender, &request),
            Verb::FaceDestroy => Ok(faces::destroy(forwarder, request)),
            Verb::CsConfig => Ok(cache::configure(forwarder, &request)),
            Verb::RibRegister | Verb::RibAnnounce => routes::register(forwarder, sender, request),
            Verb::RibUnregister => Ok(routes::unregister(forwarder, sender, request)),
            Verb::FibAddNextHop => routes::add_next_hop(forwarder, sender, request),
            Verb::FibRemoveNextHop => Ok(routes::remove_next_hop(forwarder, sender, request)),
            Verb::StrategySet => routes::set_strategy(forwarder, request),
            Verb::StrategyUnset => Ok(routes::unset_strategy(forwarder, request)),
        };
        // The FIB changes before the reply is sent, so a client that has the reply can rely on it.
        forwarder.commit_routes();
        result.map(Some)
    }

    fn reply(&mut self, name: Name<'_>, result: CommandResult) {
        let response = result.map_or_else(|refusal| *refusal, ControlResponse::ok);
        self.count(match response.code {
            200 => "done",
            403 => "refused",
            _ => "failed",
        });
        self.send(publish::reply(name, &response));
    }

    /// Sends Data marked as not to be cached, so that each request sees the current state.
    fn send(&self, data: Option<Vec<u8>>) {
        let Some(data) = data else { return };
        let mut frame = Vec::new();
        LinkHeader { no_cache: true, ..LinkHeader::default() }.encode(&data, &mut frame);
        // If the queue is full, the faces drop the frame and count that.
        self.faces.inject(frame);
    }

    fn count(&mut self, outcome: &'static str) {
        *self.outcomes.entry(outcome).or_default() += 1;
    }
}
