//! Choosing the upstreams of an Interest: NFD's best-route and multicast strategies.

use poolcache_tables::{EntryId, FaceId, Instant, NextHop, OutRecord, Route, Strategy};
use poolcache_wire::{Interest, NackReason, Name, Nonce};

use super::Forwarder;
use super::packet::{PendingInterest, lifetime_ms};
use super::scope::Scope;
use crate::scheme::Forward;
use crate::tier::LookupState;
use crate::{DropReason, Output};

/// Retransmissions are suppressed for this long after an Interest is sent. The time doubles with
/// each one that is forwarded, up to the maximum.
pub(super) const FIRST_SUPPRESSION_MS: u16 = 10;
const MAX_SUPPRESSION_MS: u16 = 250;

fn next_suppression(millis: u16) -> u16 {
    (millis.max(FIRST_SUPPRESSION_MS) * 2).min(MAX_SUPPRESSION_MS)
}

/// The out-record of an Interest that is sent to `face` for the first time.
#[inline(always)]
pub(super) fn first_out_record(
    interest: &Interest<'_>,
    nonce: Nonce,
    face: FaceId,
    sent: Instant,
) -> OutRecord {
    let expires = sent.plus_ms(lifetime_ms(interest));
    OutRecord { sent, expires, face, nonce, suppression_ms: FIRST_SUPPRESSION_MS, nack: None }
}

/// What the strategy has done with an Interest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Sent,
    Suppressed,
    /// There is no usable next hop. The PIT entry may have been removed.
    NoRoute,
}

impl<'t, O: Output> Forwarder<'t, O> {
    /// Forwards an Interest that is in the PIT. `route` is the name's FIB entry, if that is known.
    #[inline(always)]
    pub(super) fn after_receive_interest(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        route: Option<&Route<'t>>,
    ) -> Outcome {
        let interest = pending.from.interest;
        let route = route.copied().unwrap_or_else(|| self.fib.route(interest.name()));
        if self.state.scheme.is_none()
            && pending.via.is_none()
            && interest.hints().as_bytes().is_empty()
        {
            self.apply_strategy(entry, pending, route, None)
        } else {
            self.forward_with_overrides(entry, pending, route)
        }
    }

    /// Forwards an Interest whose next hop may be chosen by the driver, the scheme or a forwarding
    /// hint, in that order of precedence.
    #[inline(never)]
    fn forward_with_overrides(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        mut route: Route<'t>,
    ) -> Outcome {
        self.state.tables.entry_mut(entry).is_directed = pending.via.is_some();
        let mut forward = self.scheme_on_miss(entry, pending, route);
        forward.drop_hints = self.hints_to_drop(
            pending.from.interest,
            usize::from(pending.from.spent_hints) + forward.drop_hints,
        );
        if let Some(via) = pending.via {
            return self.send_to_each(entry, pending, [via], Some(&forward));
        }
        if !forward.via.is_empty() {
            return self.send_to_each(entry, pending, forward.via.iter().copied(), Some(&forward));
        }
        let first_hint = forward.first_hint.as_deref().map(|hint| hint.as_name());
        let hints =
            first_hint.into_iter().chain(pending.from.interest.hints().skip(forward.drop_hints));
        route.hops = self.hops_by_hints(hints).unwrap_or(route.hops);
        self.apply_strategy(entry, pending, route, Some(&forward))
    }

    /// The next hops of the first hint that has any. `None` if there is no hint.
    pub(super) fn hops_by_hints<'h>(
        &self,
        mut hints: impl Iterator<Item = Name<'h>>,
    ) -> Option<&'t [NextHop]> {
        let mut routes =
            [hints.next()?].into_iter().chain(hints).map(|hint| self.fib.route(hint).hops);
        Some(routes.find(|hops| !hops.is_empty()).unwrap_or_default())
    }

    /// How many forwarding hints to remove: as many as the scheme wants, or all of them if one
    /// leads to this node's network.
    pub(super) fn hints_to_drop(&self, interest: &Interest<'_>, by_scheme: usize) -> usize {
        let by_scheme = by_scheme.max(self.is_redirected_here(interest).into());
        let is_here =
            |hint| self.state.regions.iter().any(|region| region.as_name().starts_with(hint));
        if interest.hints().skip(by_scheme).any(is_here) {
            interest.hints().count()
        } else {
            by_scheme
        }
    }

    /// Multicast sends to every usable next hop, and best-route to the cheapest.
    #[inline(always)]
    fn apply_strategy(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        route: Route<'_>,
        forward: Option<&Forward>,
    ) -> Outcome {
        let turn_back = forward.is_some_and(|forward| forward.turn_back);
        let is_usable = |hop: &&NextHop| pending.may_use(hop.face, turn_back);
        let mut faces = route.hops.iter().filter(is_usable).map(|hop| hop.face);
        if route.strategy == Strategy::Multicast {
            return self.send_to_each(entry, pending, faces, forward);
        }
        let face = if (pending.joined || pending.again) && self.has_pending_upstream(entry) {
            let Some(face) = self.face_to_retry(entry, pending, faces) else {
                return Outcome::Suppressed;
            };
            face
        } else {
            let Some(face) = faces.next() else { return self.on_no_route(entry, pending) };
            face
        };
        self.on_outgoing_interest(entry, pending, face, FIRST_SUPPRESSION_MS, forward);
        Outcome::Sent
    }

    /// Best-route's choice for a retransmission: the cheapest face without a pending out-record, or
    /// else the one used longest ago. `None` if the retransmission is suppressed.
    fn face_to_retry(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        faces: impl Iterator<Item = FaceId> + Clone,
    ) -> Option<FaceId> {
        let (tables, now) = (&mut self.state.tables, self.state.now);
        let suppression = tables.entry(entry).suppression_ms.max(FIRST_SUPPRESSION_MS);
        let last_sent = tables.out_records(entry).map(|record| record.sent).max()?;
        if pending.again || now < last_sent.plus_ms(suppression.into()) {
            return None;
        }
        tables.entry_mut(entry).suppression_ms = next_suppression(suppression);
        let record = |face| tables.out_records(entry).find(|record| record.face == face);
        let unused =
            faces.clone().find(|&face| record(face).is_none_or(|record| record.expires <= now));
        unused.or_else(|| faces.min_by_key(|&face| record(face).map(|record| record.sent)))
    }

    /// Multicast: every face gets the Interest, unless that face got it too recently. With no face
    /// the Interest waits for a route to appear.
    #[inline(never)]
    fn send_to_each(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        faces: impl IntoIterator<Item = FaceId>,
        forward: Option<&Forward>,
    ) -> Outcome {
        let (mut outcome, now) = (Outcome::NoRoute, self.state.now);
        for face in faces {
            let earlier = self.state.tables.out_records(entry).find(|record| record.face == face);
            let suppression = match earlier.filter(|record| now < record.expires) {
                None => FIRST_SUPPRESSION_MS,
                Some(record)
                    if pending.again || now < record.sent.plus_ms(record.suppression_ms.into()) =>
                {
                    if outcome == Outcome::NoRoute {
                        outcome = Outcome::Suppressed;
                    }
                    continue;
                }
                Some(record) => next_suppression(record.suppression_ms),
            };
            self.on_outgoing_interest(entry, pending, face, suppression, forward);
            outcome = Outcome::Sent;
        }
        outcome
    }

    #[cold]
    fn on_no_route(&mut self, entry: EntryId, pending: &PendingInterest<'_>) -> Outcome {
        self.state.egress.drop(DropReason::NoRoute);
        match pending.others_follow {
            true => self.nack_downstream(entry, pending.from.face, NackReason::NoRoute),
            false => self.nack_all_downstreams(entry, NackReason::NoRoute),
        }
        Outcome::NoRoute
    }

    /// Offers every PIT entry to the strategy again, after a change of routes or faces.
    pub(crate) fn reforward(&mut self) {
        for entry in self.state.tables.all_entries().collect::<Vec<_>>() {
            self.forward_again(entry);
        }
    }

    /// Offers the strategy the entry's longest-lived Interest once more.
    pub(super) fn forward_again(&mut self, entry: EntryId) {
        let tables = &self.state.tables;
        let record = tables.in_records(entry).max_by_key(|record| record.expires);
        let Some(record) = record.filter(|record| self.state.now < record.expires) else { return };
        // A directed Interest has no other next hop, and a waiting one is forwarded when its wait
        // ends.
        if tables.entry(entry).is_directed || LookupState::is_waiting(tables.entry(entry)) {
            return;
        }
        self.with_downstream(&record.clone(), |forwarder, from| {
            let (scope, via, congestion_mark) = (Scope::of(from.interest.name()), None, false);
            let pending = PendingInterest {
                from,
                via,
                scope,
                congestion_mark,
                joined: false,
                again: true,
                others_follow: false,
            };
            forwarder.after_receive_interest(entry, &pending, None)
        });
    }
}
