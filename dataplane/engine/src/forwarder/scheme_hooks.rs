//! Where the engine consults its caching scheme, and does what the scheme asks for. None of this
//! runs when there is no scheme. Names under /localhost and /localhop bypass the scheme: they are
//! forwarded by the FIB, and not cached.

use poolcache_tables::{Cached, EntryId, FaceId, Instant, Key, NodeId, Route, Stamp};
use poolcache_wire::{Data, LinkHeader, NackReason, Name, Packet};
use smallvec::SmallVec;

use super::nack::MAX_RETRIES;
use super::packet::{IncomingData, IncomingInterest, PendingInterest};
use super::scope::Scope;
use super::{Forwarder, State};
use crate::scheme::{
    Action, Answer, Context, ControlMessage, Delivery, Forward, Hit, HopState, Miss, NodeView,
    Plan, Request, Scheme, Waiting,
};
use crate::{DropReason, Event, Frame, Output};

/// The most actions that one packet or timer may set off, directly or not.
const MAX_ACTIONS: usize = 1 << 16;

fn request<'a>(incoming: &IncomingInterest<'a>, note: u64) -> Request<'a> {
    let (face, state) = (incoming.frame.face, incoming.header.scheme_state);
    let is_directed = incoming.frame.via.is_some();
    Request { face, interest: incoming.packet, key: incoming.key, state, note, is_directed }
}

/// Shows the scheme a cached packet that would answer a request.
fn offer_hit(
    scheme: &mut dyn Scheme,
    context: &mut Context<'_>,
    request: &Request<'_>,
    copy: Cached<'_>,
) -> Option<HopState> {
    let mut hit = Hit { serve: true, erase: false, state: HopState::new() };
    scheme.on_hit(context, request, copy, &mut hit);
    if hit.erase {
        context.erase(copy.data().name());
    }
    hit.serve.then_some(hit.state)
}

impl<'t, O: Output> Forwarder<'t, O> {
    /// Calls the scheme, if there is one.
    fn call_scheme<R>(
        &mut self,
        call: impl FnOnce(&mut dyn Scheme, &mut Context<'_>) -> R,
    ) -> Option<R> {
        let State { now, hasher, tables, scheme, egress, .. } = &mut *self.state;
        let (now, fib, worker) = (*now, self.fib, egress.position());
        Some(scheme.as_mut()?.call(NodeView { now, hasher, tables, fib, worker }, call))
    }

    /// `None` if the scheme has taken the Interest.
    #[inline(never)]
    pub(super) fn scheme_on_interest(
        &mut self,
        incoming: &IncomingInterest<'_>,
        scope: Scope,
    ) -> Option<Plan> {
        let mut plan = Plan::default();
        if scope == Scope::Global {
            self.call_scheme(|scheme, context| {
                scheme.on_interest(context, &request(incoming, 0), &mut plan)
            });
        } else if ControlMessage::is_one(incoming.key.name) {
            self.on_control_message(incoming.frame.face, incoming.key.name);
            return None;
        }
        (!plan.consume).then_some(plan)
    }

    /// Takes a control message: for this node's scheme, or to pass on.
    #[cold]
    fn on_control_message(&mut self, face: FaceId, name: Name<'_>) {
        let heard = self.call_scheme(|scheme, context| {
            if !context.node().is_peer(face) {
                return Err(DropReason::NotANeighbour);
            }
            let ControlMessage { payload, address } =
                ControlMessage::parse(name).ok_or(DropReason::Malformed)?;
            match address {
                None => scheme.on_message(context, face, payload),
                Some(address) if address.to == context.node().name => {
                    scheme.on_mail(context, address.from, payload);
                }
                Some(address) => context.relay(address, payload),
            }
            Ok(())
        });
        if let Some(Err(reason)) = heard {
            self.state.egress.drop(reason);
        }
    }

    #[inline(never)]
    pub(super) fn serve_by_scheme(
        &mut self,
        incoming: &IncomingInterest<'_>,
        node: NodeId,
        scope: Scope,
        plan: &Plan,
    ) -> bool {
        let state = self.call_scheme(|scheme, context| {
            offer_hit(
                scheme,
                context,
                &request(incoming, plan.note),
                context.tables().cached(node)?,
            )
        });
        let Some(Some(state)) = state else { return false };
        self.count_hit_in_pool(
            incoming.frame.face,
            incoming.key.hash,
            scope,
            self.state.tables.tag(node),
        );
        self.on_content_store_hit(incoming, node, scope, &state);
        true
    }

    /// Shows the scheme what a lookup elsewhere has found for `entry`. Returns the hop state to
    /// answer with, unless the scheme refuses the packet.
    pub(super) fn offer_found(
        &mut self,
        entry: EntryId,
        key: Key<'_>,
        copy: Cached<'_>,
    ) -> Option<HopState> {
        self.call_scheme(|scheme, context| {
            let tables = context.tables();
            let record = tables.in_records(entry).next()?;
            let (interest, state) = (&tables.interest(record), tables.scheme_state(record));
            let (face, note) = (record.face, record.note);
            offer_hit(
                scheme,
                context,
                &Request { face, interest, key, state, note, is_directed: false },
                copy,
            )
        })?
    }

    pub(super) fn scheme_on_miss(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        route: Route<'_>,
    ) -> Forward {
        let mut forward = Forward { note: pending.from.note, ..Forward::default() };
        if self.state.scheme.is_some() && pending.scope == Scope::Global {
            let (from, kept) = (pending.from, self.state.tables.entry(entry));
            let hash = self.state.tables.hash(kept.node());
            let key = Key { name: from.interest.base_name(), hash };
            let (face, state) = (from.face, from.scheme_state);
            let (note, is_directed) = (from.note, pending.via.is_some());
            let request = Request { face, interest: from.interest, key, state, note, is_directed };
            let (joined, again) = (pending.joined, pending.again);
            let Route { hops, strategy } = route;
            let (spent_hints, refusals) = (from.spent_hints.into(), kept.retries);
            let miss = Miss { request, hops, strategy, spent_hints, joined, again, refusals };
            self.call_scheme(|scheme, context| scheme.on_miss(context, &miss, &mut forward));
            if forward.note != from.note {
                self.state.tables.set_note(entry, face, forward.note);
            }
        }
        forward
    }

    pub(super) fn scheme_on_nack(
        &mut self,
        entry: EntryId,
        by: FaceId,
        reason: NackReason,
    ) -> bool {
        // An Interest that was told its next hop has no other, so a retry would swallow the Nack.
        if self.state.tables.entry(entry).is_directed {
            return false;
        }
        let hash = self.state.tables.hash(self.state.tables.entry(entry).node());
        let retries = self.call_scheme(|scheme, context| {
            let tables = context.tables();
            let record = tables.in_records(entry).max_by_key(|record| record.expires)?;
            let (interest, state) = (&tables.interest(record), tables.scheme_state(record));
            let key = Key { name: interest.base_name(), hash };
            let (face, note) = (record.face, record.note);
            let request = Request { face, interest, key, state, note, is_directed: false };
            Some(
                Scope::of(key.name) == Scope::Global
                    && scheme.on_nack(context, &request, by, reason),
            )
        });
        retries.flatten().unwrap_or(false)
    }

    #[inline(never)]
    pub(super) fn scheme_on_data(
        &mut self,
        incoming: &IncomingData<'_>,
        fresh_until: Instant,
    ) -> Delivery {
        let stamp = Stamp { stored_at: self.state.now, fresh_until, tag: 0 };
        let store = Scope::of(incoming.key.name) == Scope::Global;
        let mut delivery = Delivery { store, stamp, state: Default::default(), turn_back: false };
        if store {
            let State { tables, entries, .. } = &*self.state;
            let mut waiting = SmallVec::<[Waiting; 8]>::new();
            for &entry in entries {
                for record in tables.in_records(entry) {
                    waiting.push(Waiting { face: record.face, note: record.note });
                }
            }
            self.call_scheme(|scheme, context| {
                scheme.on_data(context, &answer(incoming, &waiting), &mut delivery)
            });
        }
        delivery
    }

    /// Returns whether the scheme has a use for the Data.
    pub(super) fn scheme_on_unsolicited(&mut self, incoming: &IncomingData<'_>) -> bool {
        Scope::of(incoming.key.name) == Scope::Global
            && self.call_scheme(|scheme, context| {
                scheme.on_unsolicited(context, &answer(incoming, &[]))
            }) == Some(true)
    }

    pub(super) fn run_scheme_timer(&mut self) {
        if let Some(host) = self.state.scheme.as_mut().filter(|host| host.wake_at <= self.state.now)
        {
            host.wake_at = Instant::NEVER;
            self.call_scheme(|scheme, context| scheme.on_timer(context));
            self.run_scheme_actions();
        }
    }

    #[inline(always)]
    pub(crate) fn run_scheme_actions(&mut self) {
        if let Some(host) = &self.state.scheme
            && !(host.actions.is_empty() && self.state.egress.replies.is_empty())
            && !host.is_acting
        {
            self.drain_actions();
        }
    }

    /// Packets that actions bring into the engine can set off more; those join this one loop.
    #[inline(never)]
    fn drain_actions(&mut self) {
        for done in 0.. {
            let Some(host) = &mut self.state.scheme else { return };
            host.actions.extend(self.state.egress.replies.drain(..).map(Action::Reply));
            let action = host.actions.pop_front();
            host.is_acting = action.is_some();
            match action {
                None => return,
                Some(_) if done >= MAX_ACTIONS => self.state.egress.drop(DropReason::SchemeOverrun),
                Some(action) => self.act(action),
            }
        }
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Erase(name) => self.erase_packet(name.as_name()),
            Action::Touch(name) => {
                let State { tables, hasher, now, .. } = &mut *self.state;
                let node = tables.find(hasher.key(name.as_name()));
                if let Some(node) = node.filter(|&node| tables.is_cached(node)) {
                    tables.touch(node, *now);
                }
            }
            Action::Release(name) => self.nack_from_scheme(name.as_name()),
            Action::OwnMail(payload) => {
                self.call_scheme(|scheme, context| {
                    scheme.on_mail(context, &context.node().name, &payload)
                });
            }
            Action::Store(packet, stamp) => match Data::parse(&packet) {
                Ok(data) if Scope::of(data.name()) != Scope::Global => {
                    self.state.egress.drop(DropReason::Scope);
                }
                Ok(data) => {
                    let key = self.state.hasher.key(data.name());
                    self.insert_into_content_store(key, self.state.tables.find(key), &data, stamp);
                }
                Err(error) => self.state.egress.drop(error.into()),
            },
            Action::Send(face, state, packet) => {
                self.count_control(&packet);
                self.out.observe(Event::Control(face));
                let header = LinkHeader { scheme_state: &state, ..LinkHeader::default() };
                self.state.egress.send(self.out, face, &header, &packet, FaceId::SCHEME);
            }
            Action::Inject(packet, via) => {
                if packet.first() != Some(&(poolcache_wire::types::DATA as u8)) {
                    self.count_control(&packet);
                }
                let (at, face) = (self.state.now, FaceId::SCHEME);
                self.receive_own(Frame { bytes: &packet, at, face, via });
            }
            Action::Reply(frame) => {
                if let Ok((header, packet)) = Packet::parse(&frame) {
                    self.call_scheme(|scheme, context| {
                        scheme.on_reply(context, &packet, header.scheme_state)
                    });
                }
            }
            Action::Evicted(packet, stamp) => {
                self.call_scheme(|scheme, context| {
                    scheme.on_evict(context, Cached { packet: &packet, stamp })
                });
            }
            Action::Refuse(reason) => self.state.egress.drop(reason),
        }
    }

    /// Treats the entries that wait for the scheme as if that upstream had sent a Nack.
    fn nack_from_scheme(&mut self, name: Name<'_>) {
        let Some(node) = self.state.expire_name(self.state.hasher.key(name)) else { return };
        for entry in self.state.tables.entries(node).collect::<SmallVec<[_; 4]>>() {
            if !self.state.tables.remove_out_record(entry, FaceId::SCHEME)
                || self.has_pending_upstream(entry)
            {
                continue;
            }
            if self.state.tables.entry(entry).retries < MAX_RETRIES
                && self.scheme_on_nack(entry, FaceId::SCHEME, NackReason::NoRoute)
            {
                self.state.tables.entry_mut(entry).retries += 1;
                self.forward_again(entry);
            } else {
                self.nack_all_downstreams(entry, NackReason::NoRoute);
            }
        }
    }

    fn count_control(&mut self, packet: &[u8]) {
        self.state.egress.counters.control_packets += 1;
        self.state.egress.counters.control_bytes += packet.len() as u64;
    }
}

fn answer<'a>(incoming: &IncomingData<'a>, waiting: &'a [Waiting]) -> Answer<'a> {
    let (face, state) = (incoming.frame.face, incoming.header.scheme_state);
    Answer {
        face,
        data: incoming.packet,
        key: incoming.key,
        state,
        waiting,
        no_cache: incoming.header.no_cache,
    }
}
