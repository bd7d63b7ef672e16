//! NFD's management protocol: takes the Interests under `/localhost/nfd`, checks who sent them,
//! and answers them.

mod access;
mod cache;
mod datasets;
mod faces;
mod publish;
mod queue;
mod routes;

use std::collections::BTreeMap;
use std::time::Instant;

use poolcache_dataplane::FaceId;
use poolcache_faces::{FaceEvent, FaceInfo, ManagementPacket};
use poolcache_wire::management::{Command, ControlParameters, ControlResponse, Scope, Verb};
use poolcache_wire::{Interest, LinkHeader, Name, NameBuf, Packet};

pub use access::Access;

use crate::node::Node;
use publish::{Datasets, Events};
use queue::FairQueue;

/// `/localhost/nfd` or `/localhop/nfd`.
pub fn prefix(scope: Scope) -> NameBuf {
    scope.name("", "").as_name().prefix(2).to_buf()
}

/// A command's reply, or the refusal.
type Outcome = Result<ControlParameters, Box<ControlResponse>>;

fn refuse<T>(code: u32, text: impl Into<String>) -> Result<T, Box<ControlResponse>> {
    Err(Box::new(ControlResponse::error(code, text)))
}

/// What management remembers between Interests.
#[derive(Default)]
pub struct Management {
    queue: FairQueue,
    datasets: Datasets,
    events: Events,
    /// `faces/create` commands that wait for their connection.
    connecting: usize,
    outcomes: BTreeMap<&'static str, u64>,
}

impl Management {
    /// Queues what the engine sent to management.
    pub fn accept(&mut self, mut packet: ManagementPacket) {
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

    fn count(&mut self, outcome: &'static str) {
        *self.outcomes.entry(outcome).or_default() += 1;
    }
}

impl Node {
    /// Serves one waiting management Interest.
    pub fn serve_management(&mut self) {
        let Some((from, frame)) = self.management.queue.pop() else { return };
        let Ok((_, Packet::Interest(interest))) = Packet::parse(&frame) else { return };
        let sender = self.faces.face(from.number().into());
        let (Some(command), Some(sender)) = (Command::parse(&interest), sender) else {
            return self.management.count("ignored");
        };
        match command.verb() {
            Some(verb) => {
                if let Some(outcome) = self.command(&interest, &command, verb, &sender).transpose()
                {
                    self.reply(interest.base_name(), outcome);
                }
            }
            None if command.scope == Scope::Localhost && !from.is_local() => {
                self.management.count("ignored")
            }
            None => {
                let answer = self.dataset(&interest, &command);
                self.management.count(if answer.is_some() { "dataset" } else { "ignored" });
                self.put(answer);
            }
        }
    }

    /// Tells the subscribers of `faces/events`.
    pub fn publish_event(&mut self, event: &FaceEvent) {
        let data = self.management.events.post(&event.notification(), Instant::now());
        self.put(data);
    }

    /// `Ok(None)` if the reply comes later.
    fn command(
        &mut self,
        interest: &Interest<'_>,
        command: &Command<'_>,
        verb: Verb,
        sender: &FaceInfo,
    ) -> Result<Option<ControlParameters>, Box<ControlResponse>> {
        let request = match verb {
            Verb::RibAnnounce => routes::announced(command)?,
            _ => command.parameters().or_else(|error| refuse(400, error.to_string()))?,
        };
        if let Err(why) = self.config.access.check(sender, command.scope, verb, &request) {
            tracing::debug!(face = sender.id.number(), ?verb, why, "command refused");
            return refuse(403, format!("authorization rejected: {why}"));
        }
        // The reply repeats the name, and much of it a second time.
        if publish::reply(interest.name(), &ControlResponse::ok(request.clone())).is_none() {
            return refuse(414, "the reply would not fit a packet");
        }
        self.management.datasets.outdate();
        let name = interest.base_name();
        let outcome = match verb {
            Verb::FaceCreate => return self.create_face(name, &request),
            Verb::CsErase => return self.erase(name, request),
            Verb::FaceUpdate => self.update_face(sender, &request),
            Verb::FaceDestroy => Ok(self.destroy_face(request)),
            Verb::CsConfig => Ok(self.configure_cache(&request)),
            Verb::RibRegister | Verb::RibAnnounce => self.register(sender, request),
            Verb::RibUnregister => Ok(self.unregister(sender, request)),
            Verb::FibAddNextHop => self.add_next_hop(sender, request),
            Verb::FibRemoveNextHop => Ok(self.remove_next_hop(sender, request)),
            Verb::StrategySet => self.set_strategy(request),
            Verb::StrategyUnset => Ok(self.unset_strategy(request)),
        };
        // Whoever holds the reply may rely on the change.
        self.commit_routes();
        outcome.map(Some)
    }

    fn reply(&mut self, name: Name<'_>, outcome: Outcome) {
        let response = outcome.map_or_else(|refusal| *refusal, ControlResponse::ok);
        self.management.count(match response.code {
            200 => "done",
            403 => "refused",
            _ => "failed",
        });
        self.put(publish::reply(name, &response));
    }

    /// Sends Data from management. No cache may keep it: the next to ask wants the state of then.
    fn put(&self, data: Option<Vec<u8>>) {
        let Some(data) = data else { return };
        let mut frame = Vec::new();
        LinkHeader { no_cache: true, ..LinkHeader::default() }.encode(&data, &mut frame);
        // The faces count what they have no room for.
        self.faces.inject(frame);
    }

    /// The face that a command is about: the one it names, or else its sender's.
    fn subject(&self, sender: &FaceInfo, request: &ControlParameters) -> (u64, Option<FaceId>) {
        match request.face_id {
            None | Some(0) => (sender.id.number().into(), Some(sender.id)),
            Some(number) => (number, self.faces.face(number).map(|face| face.id)),
        }
    }
}
