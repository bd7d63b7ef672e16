//! Takes each message of a lookup to the worker and the step that it is for. It may come from
//! another member, in a bundle, or from another worker of this node.

use arrayvec::ArrayVec;
use poolcache_tables::{Key, NameHash, NodeId};
use poolcache_wire::{Data, Name};

use super::Turn;
use crate::pipeline;
use crate::tier::{Message, Party, Relay, Step};
use crate::{BURST, DropReason, Output, Stamp};

/// A checked message on its way through the stages.
pub(super) struct Incoming<'a> {
    pub message: Message<'a>,
    pub from: Party,
    /// The sender's checksum of erasures.
    pub erasures: u64,
    pub step: Step,
    /// The name that was asked for, if the message has it, and probably its node.
    pub key: Key<'a>,
    pub guess: Option<NodeId>,
}

pub(super) type IncomingBurst<'a> = ArrayVec<Incoming<'a>, BURST>;

impl<O: Output> Turn<'_, O> {
    /// Adds a message to `burst` if it is this worker's, and hands it over if it is another's.
    #[inline(always)]
    pub(super) fn sort_message<'a>(
        &mut self,
        bytes: &'a [u8],
        (from, erasures, step): (Party, u64, Step),
        burst: &mut IncomingBurst<'a>,
    ) {
        let Ok(message) = Message::parse(bytes) else {
            return self.state.egress.drop(DropReason::Malformed);
        };
        let (state, (me, workers)) = (&*self.state, self.state.egress.position());
        let for_name = |name| {
            let key = state.hasher.key(name);
            state.tables.prefetch_index(key.hash);
            (key, if step == Step::First { key.hash.shard(workers) } else { me })
        };
        let (key, worker) = match message {
            Message::Lookup(lookup) => for_name(lookup.split().0),
            Message::Store { asked, .. } | Message::Release { asked, .. } => for_name(asked),
            Message::Hit { ticket, .. } | Message::Miss(ticket) | Message::Held { ticket, .. } => {
                (Key { name: Name::ROOT, hash: NameHash(0) }, ticket.worker())
            }
        };
        if worker == me {
            burst.push(Incoming { message, from, erasures, step, key, guess: None });
            if burst.is_full() {
                self.take_messages(burst);
            }
        } else if worker < workers {
            self.relay(worker, &message, (from, erasures, step));
        } else {
            self.state.egress.drop(DropReason::Malformed);
        }
    }

    /// Hands a message to another worker.
    #[inline(never)]
    pub(super) fn relay(
        &mut self,
        worker: usize,
        message: &Message<'_>,
        about: (Party, u64, Step),
    ) {
        let (state, (from, erasures, step)) = (&mut *self.state, about);
        let member = match (from, &state.pool) {
            (Party::Member(link), Some(pool)) => pool.links.member(link).id(),
            _ => 0,
        };
        let (relay, (head, body)) =
            (Relay::new(state.now, member, erasures, step), message.encode());
        state.egress.hand_over(worker, &pipeline::Message::Tier(relay, [&head, body]));
    }

    /// Takes the messages that other workers have handed over.
    pub(crate) fn take_relayed(&mut self, messages: &[(Relay, &[u8])]) {
        let Some((last, _)) = messages.last() else { return };
        self.catch_up(last.at);
        let mut burst = IncomingBurst::new();
        for (relay, bytes) in messages {
            let from = match (relay.member, &mut self.state.pool) {
                (0, _) => Some(Party::Me),
                (id, pool) => pool.as_mut().and_then(|pool| pool.links.find(id)).map(Party::Member),
            };
            match from {
                Some(from) => {
                    self.sort_message(bytes, (from, relay.erasures, relay.step()), &mut burst)
                }
                None => self.state.egress.drop(DropReason::NotANeighbour),
            }
        }
        self.take_messages(&mut burst);
    }

    /// Empties `burst`. As with packets, the loads of all its names overlap.
    #[inline(never)]
    pub(super) fn take_messages(&mut self, burst: &mut IncomingBurst<'_>) {
        let tables = &self.state.tables;
        let is_lookup =
            |incoming: &&mut Incoming<'_>| matches!(incoming.message, Message::Lookup(_));
        for lookup in burst.iter_mut().filter(is_lookup) {
            lookup.guess = tables.prefetch_node(lookup.key.hash);
        }
        for lookup in burst.iter_mut().filter(is_lookup) {
            if let Some(lines) = tables.prefetch_packet(&mut lookup.guess, lookup.key.hash) {
                lines.prefetch();
            }
        }
        for incoming in &*burst {
            self.take_message(incoming);
            self.run_scheme_actions();
        }
        burst.clear();
    }

    #[inline(always)]
    fn take_message(&mut self, incoming: &Incoming<'_>) {
        let Incoming { from, step, key, .. } = *incoming;
        match incoming.message {
            Message::Lookup(lookup) => self.answer_lookup(incoming, &lookup),
            Message::Hit { ticket, fresh_for, packet } => {
                let Ok(data) = Data::parse(packet) else {
                    return self.state.egress.drop(DropReason::Malformed);
                };
                let Some(began) = self.hear_answer(from, ticket, false) else { return };
                if let Step::Stamped(stamp) = step {
                    self.end_wait_with(ticket.slot(), &data, stamp);
                } else if self.has_erased_alike(incoming) {
                    // The owner counted from a later moment, so the copy cannot outlast the original.
                    let stamp =
                        Stamp { stored_at: self.state.now, fresh_until: began + fresh_for, tag: 0 };
                    self.end_wait_with(ticket.slot(), &data, stamp);
                } else {
                    self.end_wait(ticket.slot());
                }
            }
            Message::Miss(ticket) => {
                if self.hear_answer(from, ticket, true).is_some() {
                    self.end_wait(ticket.slot());
                }
            }
            Message::Held { ticket, millis } => {
                if self.hear_answer(from, ticket, false).is_some() {
                    self.prolong_wait(ticket.slot(), millis);
                }
            }
            Message::Store { flags, fresh_for, data, .. } => {
                self.take_store(incoming, flags, &data, fresh_for)
            }
            Message::Release { flags, .. } => self.release_lease(key.hash, flags, from),
        }
    }
}
