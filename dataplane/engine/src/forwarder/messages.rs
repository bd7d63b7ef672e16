//! Takes each message of a lookup to the worker and the step that it is for. It may come from
//! another member, in a bundle, or from another worker of this node.

use arrayvec::ArrayVec;
use poolcache_tables::{Instant, Key, NameHash, NodeId, Stamp};
use poolcache_wire::Data;

use super::Forwarder;
use super::scope::Scope;
use crate::tier::{Answer, Message, Party, RelayHeader, Request, Step, Subject, Ticket};
use crate::{BURST, DropReason, Output, workers};

/// Where a message has come from, and how far.
#[derive(Clone, Copy)]
pub(super) struct Source {
    pub from: Party,
    /// The sender's checksum of erasures.
    pub erasures: u64,
    pub step: Step,
}

impl Source {
    /// This worker, whose erasures do not matter to the message.
    pub fn own(step: Step) -> Self {
        Self { from: Party::Me, erasures: 0, step }
    }
}

/// A request that is not checked yet, on its way through the stages.
pub(super) struct Queued<'a> {
    bytes: &'a [u8],
    source: &'a Source,
    /// Of the name that was asked for, and probably its node.
    hash: NameHash,
    guess: Option<NodeId>,
}

pub(super) type Queue<'a> = ArrayVec<Queued<'a>, BURST>;

impl<O: Output> Forwarder<'_, O> {
    /// Hands a message to the worker that it is for. Of this worker's own, an answer is taken at
    /// once, and a request waits in `queue` while its name's memory is fetched.
    #[inline(always)]
    pub(super) fn sort_message<'a>(
        &mut self,
        bytes: &'a [u8],
        source: &'a Source,
        queue: &mut Queue<'a>,
    ) {
        let (me, workers) = self.state.egress.position();
        let worker = match Subject::of(bytes) {
            Some(Subject::Ticket(ticket)) if ticket.worker() == me => {
                return self.take_answer(bytes, ticket, source);
            }
            Some(Subject::Ticket(ticket)) => ticket.worker(),
            Some(Subject::Name(components)) => {
                let hash = self.state.hasher.hash(components);
                if hash.shard(workers) == me || source.step != Step::First {
                    self.state.tables.prefetch_index(hash);
                    queue.push(Queued { bytes, source, hash, guess: None });
                    if queue.is_full() {
                        self.take_requests(queue);
                    }
                    return;
                }
                hash.shard(workers)
            }
            None => workers,
        };
        match worker < workers {
            true => self.relay_bytes(worker, [&[], bytes], source),
            false => self.state.egress.drop(DropReason::Malformed),
        }
    }

    /// Hands a message to another worker.
    #[inline(never)]
    pub(super) fn relay(&mut self, worker: usize, message: &Message<'_>, source: &Source) {
        let (head, body) = message.encode();
        self.relay_bytes(worker, [head.as_slice(), body], source);
    }

    #[inline(never)]
    fn relay_bytes(&mut self, worker: usize, parts: [&[u8]; 2], source: &Source) {
        let state = &mut *self.state;
        let member = match (source.from, &state.pool) {
            (Party::Member(link), Some(pool)) => pool.links.member(link).id(),
            _ => 0,
        };
        let relay = RelayHeader::new(state.now, member, source.erasures, source.step);
        state.egress.hand_over(worker, &workers::WorkerMessage::Tier(relay, parts));
    }

    /// Takes up to a burst of messages that other workers have handed over.
    pub(crate) fn take_relayed(&mut self, messages: &[(RelayHeader, &[u8])]) {
        let Some((last, _)) = messages.last() else { return };
        self.advance_clock(last.at);
        let source = |(relay, _): &(RelayHeader, _)| {
            let from = match relay.member {
                0 => Party::Me,
                id => Party::Member(self.state.pool.as_mut()?.links.find(id)?),
            };
            Some(Source { from, erasures: relay.erasures, step: relay.step() })
        };
        let sources: ArrayVec<_, BURST> = messages.iter().map(source).collect();
        let mut queue = Queue::new();
        for ((_, bytes), source) in messages.iter().zip(&sources) {
            match source {
                Some(source) => self.sort_message(bytes, source, &mut queue),
                None => self.state.egress.drop(DropReason::NotANeighbour),
            }
        }
        self.take_requests(&mut queue);
    }

    /// Empties `queue`. As with packets, the loads of all its names overlap.
    #[inline(never)]
    pub(super) fn take_requests(&mut self, queue: &mut Queue<'_>) {
        let tables = &self.state.tables;
        for queued in &mut *queue {
            queued.guess = tables.prefetch_node(queued.hash);
        }
        for queued in &mut *queue {
            if let Some(lines) = tables.prefetch_packet(&mut queued.guess, queued.hash) {
                lines.prefetch();
            }
        }
        for &Queued { bytes, source, hash, guess } in &*queue {
            match Request::parse(bytes) {
                // No member asks for a scoped name, and none may read this machine's own Data.
                Some(Request::Lookup(lookup))
                    if Scope::of(lookup.name) != Scope::Global && source.from != Party::Me =>
                {
                    self.state.egress.drop(DropReason::Scope);
                }
                Some(Request::Lookup(lookup)) => {
                    self.answer_lookup(
                        &lookup,
                        Key { name: lookup.base_name(), hash },
                        guess,
                        source,
                    );
                }
                Some(Request::Store(store)) => {
                    self.take_store(&store, Key { name: store.asked, hash }, source)
                }
                Some(Request::Release(flags)) => self.release_lease(hash, flags, source.from),
                None => self.state.egress.drop(DropReason::Malformed),
            }
        }
        queue.clear();
        self.run_scheme_actions();
    }

    #[inline(never)]
    fn take_answer(&mut self, bytes: &[u8], ticket: Ticket, source: &Source) {
        match Answer::parse(bytes) {
            Some(Answer::Hit { fresh_ns, packet }) => {
                let Ok(data) = &Data::parse(packet) else {
                    return self.state.egress.drop(DropReason::Malformed);
                };
                let Some(began) = self.match_answer(source.from, ticket, false) else { return };
                let stamp = match source.step {
                    Step::Stamped(stamp) => stamp,
                    _ if !self.has_erased_alike(source) => return self.end_wait(ticket.slot()),
                    // The owner counted from a later moment, so a copy cannot outlast the original.
                    _ => Stamp {
                        stored_at: self.state.now,
                        fresh_until: Instant::from_nanos(began.as_nanos().saturating_add(fresh_ns)),
                        tag: 0,
                    },
                };
                self.end_wait_with(ticket.slot(), data, &stamp);
            }
            Some(Answer::Miss) if self.match_answer(source.from, ticket, true).is_some() => {
                self.end_wait(ticket.slot())
            }
            Some(Answer::Held { millis })
                if self.match_answer(source.from, ticket, false).is_some() =>
            {
                self.prolong_wait(ticket.slot(), millis);
            }
            Some(_) => {}
            None => self.state.egress.drop(DropReason::Malformed),
        }
    }
}
