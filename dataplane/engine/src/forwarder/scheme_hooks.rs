//! The calls from the pipelines to the caching scheme. Names under /localhost and /localhop bypass
//! the scheme: they are forwarded by the FIB, and not cached.

use poolcache_tables::{Cached, EntryId, FaceId, Instant, Key, NameId, Route, Stamp};
use poolcache_wire::{NackReason, Name};
use smallvec::SmallVec;

use super::packet::{IncomingData, IncomingInterest, PendingInterest};
use super::scope::Scope;
use super::{Forwarder, State};
use crate::scheme::{
    Answer, Context, ControlMessage, Delivery, Forward, Hit, HopState, Miss, NodeView, Plan,
    Request, Scheme, Waiting,
};
use crate::{DropReason, Output};

fn request<'a>(incoming: &IncomingInterest<'a>, note: u64) -> Request<'a> {
    let (face, state) = (incoming.frame.face, incoming.header.scheme_state);
    let is_directed = incoming.frame.via.is_some();
    Request { face, interest: incoming.packet, key: incoming.key, state, note, is_directed }
}

/// Calls `on_hit`. Returns the hop state to answer with, unless the scheme refuses the packet.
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
    pub(super) fn call_scheme<R>(
        &mut self,
        call: impl FnOnce(&mut dyn Scheme, &mut Context<'_>) -> R,
    ) -> Option<R> {
        let State { now, hasher, tables, scheme, egress, .. } = &mut *self.state;
        let (now, fib, worker) = (*now, self.fib, egress.position());
        Some(scheme.as_mut()?.call(NodeView { now, hasher, tables, fib, worker }, call))
    }

    /// Returns the scheme's plan, or `None` if the scheme has consumed the Interest.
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

    /// Gives a control message to this node's scheme, or relays it towards its receiver.
    #[cold]
    fn on_control_message(&mut self, face: FaceId, name: Name<'_>) {
        let result = self.call_scheme(|scheme, context| {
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
        if let Some(Err(reason)) = result {
            self.state.egress.drop(reason);
        }
    }

    /// Answers with the cached Data of `node` unless the scheme refuses it. Returns whether it did.
    #[inline(never)]
    pub(super) fn scheme_on_hit(
        &mut self,
        incoming: &IncomingInterest<'_>,
        node: NameId,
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

    /// Shows the scheme the Data that another worker or member has found for `entry`. Returns the
    /// hop state to answer with, unless the scheme refuses the packet.
    pub(super) fn scheme_on_remote_hit(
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
            let (from, pit_entry) = (pending.from, self.state.tables.entry(entry));
            let hash = self.state.tables.hash(pit_entry.name_id());
            let key = Key { name: from.interest.base_name(), hash };
            let (face, state) = (from.face, from.scheme_state);
            let (note, is_directed) = (from.note, pending.via.is_some());
            let request = Request { face, interest: from.interest, key, state, note, is_directed };
            let (joined, again) = (pending.joined, pending.again);
            let Route { hops, strategy } = route;
            let (spent_hints, refusals) = (from.spent_hints.into(), pit_entry.retries);
            let miss = Miss { request, hops, strategy, spent_hints, joined, again, refusals };
            self.call_scheme(|scheme, context| scheme.on_miss(context, &miss, &mut forward));
            if forward.note != from.note {
                self.state.tables.set_note(entry, face, forward.note);
            }
        }
        forward
    }

    /// Returns whether the scheme wants the Interest forwarded again.
    pub(super) fn scheme_on_nack(
        &mut self,
        entry: EntryId,
        by: FaceId,
        reason: NackReason,
    ) -> bool {
        // A directed Interest has no other next hop, so a retry would only lose the Nack.
        if self.state.tables.entry(entry).is_directed {
            return false;
        }
        let hash = self.state.tables.hash(self.state.tables.entry(entry).name_id());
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
