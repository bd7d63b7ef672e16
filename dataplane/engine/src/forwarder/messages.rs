//! Dispatching lookup messages to the worker and the function that handle them. A message comes
//! from another member in a bundle, or from another worker of this node.

use arrayvec::ArrayVec;
use poolcache_tables::{Instant, Key, NameHash, NameId, Stamp};
use poolcache_wire::Data;

use super::Forwarder;
use super::scope::Scope;
use crate::tier::{
    DispatchKey, LookupReply, Message, Party, RelayHeader, RelayStep, ShardRequest, Ticket,
};
use crate::workers::WorkerMessage;
use crate::{BURST, DropReason, Output};

/// The sender of a message, and how far the message has come within this node.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub from: Party,
    /// The sender's checksum of erasures.
    pub erasures: u64,
    pub step: RelayStep,
}

impl Origin {
    /// A message from this node, for which the checksum of erasures does not matter.
    pub fn own(step: RelayStep) -> Self {
        Self { from: Party::Me, erasures: 0, step }
    }
}

/// A request that is not parsed yet, and waits for its table entries to be prefetched.
pub(super) struct QueuedRequest<'a> {
    bytes: &'a [u8],
    origin: &'a Origin,
    /// The hash of the name that was asked for.
    hash: NameHash,
    /// The name's node according to the prefetch.
    guess: Option<NameId>,
}

pub(super) type RequestQueue<'a> = ArrayVec<QueuedRequest<'a>, BURST>;

impl<O: Output> Forwarder<'_, O> {
    /// Relays a message that is for another worker. Of those for this worker, a reply is handled at
    /// once, and a request waits in `queue` while its table entries are prefetched.
    #[inline(always)]
    pub(super) fn dispatch_message<'a>(
        &mut self,
        bytes: &'a [u8],
        origin: &'a Origin,
        queue: &mut RequestQueue<'a>,
    ) {
        let (me, workers) = self.state.egress.position();
        let worker = match DispatchKey::of(bytes) {
            Some(DispatchKey::Ticket(ticket)) if ticket.worker() == me => {
                return self.on_lookup_reply(bytes, ticket, origin);
            }
            Some(DispatchKey::Ticket(ticket)) => ticket.worker(),
            Some(DispatchKey::Name(components)) => {
                let hash = self.state.hasher.hash(components);
                if hash.shard(workers) == me || origin.step != RelayStep::First {
                    self.state.tables.prefetch_index(hash);
                    queue.push(QueuedRequest { bytes, origin, hash, guess: None });
                    if queue.is_full() {
                        self.process_requests(queue);
                    }
                    return;
                }
                hash.shard(workers)
            }
            None => workers,
        };
        match worker < workers {
            true => self.relay_bytes(worker, [&[], bytes], origin),
            false => self.state.egress.drop(DropReason::Malformed),
        }
    }

    /// Hands a message to another worker.
    #[inline(never)]
    pub(super) fn relay(&mut self, worker: usize, message: &Message<'_>, origin: &Origin) {
        let (head, body) = message.encode();
        self.relay_bytes(worker, [head.as_slice(), body], origin);
    }

    #[inline(never)]
    fn relay_bytes(&mut self, worker: usize, parts: [&[u8]; 2], origin: &Origin) {
        let state = &mut *self.state;
        let member = match (origin.from, &state.pool) {
            (Party::Member(link), Some(pool)) => pool.links.member(link).id(),
            _ => 0,
        };
        let relay = RelayHeader::new(state.now, member, origin.erasures, origin.step);
        state.egress.hand_over(worker, &WorkerMessage::Tier(relay, parts));
    }

    /// Handles up to a burst of messages that other workers have relayed.
    pub(crate) fn process_relayed(&mut self, messages: &[(RelayHeader, &[u8])]) {
        let Some((last, _)) = messages.last() else { return };
        self.advance_clock(last.at);
        let origin = |(relay, _): &(RelayHeader, _)| {
            let from = match relay.member {
                0 => Party::Me,
                id => Party::Member(self.state.pool.as_mut()?.links.find(id)?),
            };
            Some(Origin { from, erasures: relay.erasures, step: relay.step() })
        };
        let sources: ArrayVec<_, BURST> = messages.iter().map(origin).collect();
        let mut queue = RequestQueue::new();
        for ((_, bytes), origin) in messages.iter().zip(&sources) {
            match origin {
                Some(origin) => self.dispatch_message(bytes, origin, &mut queue),
                None => self.state.egress.drop(DropReason::NotANeighbour),
            }
        }
        self.process_requests(&mut queue);
    }

    /// Handles the queued requests. As with packets, the prefetches for all names overlap.
    #[inline(never)]
    pub(super) fn process_requests(&mut self, queue: &mut RequestQueue<'_>) {
        let tables = &self.state.tables;
        for queued in &mut *queue {
            queued.guess = tables.prefetch_name_entry(queued.hash);
        }
        for queued in &mut *queue {
            if let Some(lines) = tables.prefetch_packet(&mut queued.guess, queued.hash) {
                lines.prefetch();
            }
        }
        for &QueuedRequest { bytes, origin, hash, guess } in &*queue {
            match ShardRequest::parse(bytes) {
                // No member asks for a scoped name, and none may read this machine's own Data.
                Some(ShardRequest::Lookup(lookup))
                    if Scope::of(lookup.name) != Scope::Global && origin.from != Party::Me =>
                {
                    self.state.egress.drop(DropReason::Scope);
                }
                Some(ShardRequest::Lookup(lookup)) => {
                    self.answer_lookup(
                        &lookup,
                        Key { name: lookup.base_name(), hash },
                        guess,
                        origin,
                    );
                }
                Some(ShardRequest::Store(store)) => {
                    self.on_store(&store, Key { name: store.asked, hash }, origin)
                }
                Some(ShardRequest::Release(flags)) => self.release_lease(hash, flags, origin.from),
                None => self.state.egress.drop(DropReason::Malformed),
            }
        }
        queue.clear();
        self.run_scheme_actions();
    }

    #[inline(never)]
    fn on_lookup_reply(&mut self, bytes: &[u8], ticket: Ticket, origin: &Origin) {
        match LookupReply::parse(bytes) {
            Some(LookupReply::Hit { fresh_ns, packet }) => {
                let Ok(data) = &Data::parse(packet) else {
                    return self.state.egress.drop(DropReason::Malformed);
                };
                let Some(began) = self.match_reply(origin.from, ticket, false) else { return };
                let stamp = match origin.step {
                    RelayStep::Stamped(stamp) => stamp,
                    _ if !self.erasures_match(origin) => {
                        return self.end_wait_with_miss(ticket.slot());
                    }
                    // The owner measured `fresh_ns` after `began`, so the copy goes stale no later
                    // than the original.
                    _ => Stamp {
                        stored_at: self.state.now,
                        fresh_until: Instant::from_nanos(began.as_nanos().saturating_add(fresh_ns)),
                        tag: 0,
                    },
                };
                self.end_wait_with_hit(ticket.slot(), data, &stamp);
            }
            Some(LookupReply::Miss) if self.match_reply(origin.from, ticket, true).is_some() => {
                self.end_wait_with_miss(ticket.slot())
            }
            Some(LookupReply::Held { millis })
                if self.match_reply(origin.from, ticket, false).is_some() =>
            {
                self.prolong_wait(ticket.slot(), millis);
            }
            Some(_) => {}
            None => self.state.egress.drop(DropReason::Malformed),
        }
    }
}
