//! Sending an Interest upstream: NFD's best-route and multicast strategies.

use poolcache_tables::{EntryId, FaceId, Instant, NextHop, OutRecord, Route, Strategy};
use poolcache_wire::{Interest, LinkHeader, MAX_PACKET, NackReason, Name, Nonce, Rewrite};

use super::Forwarder;
use super::packet::{PendingInterest, lifetime_ms};
use crate::scheme::Forward;
use crate::{DropReason, Output};

/// Retransmissions are ignored for this long after sending, and for twice as long after each one
/// that is not, up to the most.
pub(super) const FIRST_SUPPRESSION_MS: u16 = 10;
const MAX_SUPPRESSION_MS: u16 = 250;

fn next_suppression(millis: u16) -> u16 {
    (millis.max(FIRST_SUPPRESSION_MS) * 2).min(MAX_SUPPRESSION_MS)
}

/// The record of asking `face` for the first time.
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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Sent,
    Suppressed,
    /// The entry may be gone.
    NoRoute,
}

impl<'t, O: Output> Forwarder<'t, O> {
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

    /// Something other than the name has a say: the driver, the scheme or a forwarding hint.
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

    /// The scheme's number of hints, or all of them where one leads to this node's network.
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

    /// Whether some upstream may still answer.
    pub(super) fn has_pending_upstream(&self, entry: EntryId) -> bool {
        self.state.tables.out_records(entry).any(|record| record.is_pending(self.state.now))
    }

    /// Best-route's choice for a retransmission: the cheapest face that is not working on it, or
    /// else the one asked longest ago. None if it comes too soon.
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

    #[inline(always)]
    fn on_outgoing_interest(
        &mut self,
        entry: EntryId,
        pending: &PendingInterest<'_>,
        face: FaceId,
        suppression_ms: u16,
        forward: Option<&Forward>,
    ) {
        let (state, interest) = (&mut *self.state, pending.from.interest);
        if interest.hop_limit() == Some(1) && !face.is_local() {
            return state.egress.drop(DropReason::LastHop);
        }
        let nonce = salted(pending.from.nonce, forward.map_or(0, |forward| forward.nonce_salt));
        let rewrite = Rewrite {
            nonce: (interest.nonce() != Some(nonce)).then_some(nonce),
            spend_hop: interest.hop_limit().is_some(),
            drop_hints: forward.map_or(0, |forward| forward.drop_hints),
            first_hint: forward.and_then(|forward| Some(forward.first_hint.as_deref()?.as_name())),
        };
        let mut packet = interest.as_bytes();
        if rewrite != Rewrite::default() {
            state.rewritten.clear();
            rewrite.apply(interest, &mut state.rewritten);
            packet = &state.rewritten;
            if packet.len() > MAX_PACKET {
                return state.egress.drop(DropReason::TooLarge);
            }
        }
        let record =
            OutRecord { suppression_ms, ..first_out_record(interest, nonce, face, state.now) };
        state.tables.set_out_record(entry, record);
        // The scheme chose itself as the upstream, so it has seen the Interest.
        if face != FaceId::SCHEME {
            let scheme_state = forward.map_or(&[][..], |forward| &forward.state);
            let congestion_mark = pending.congestion_mark;
            let header = LinkHeader { scheme_state, congestion_mark, ..LinkHeader::default() };
            state.egress.counters.interests_out += 1;
            state.egress.send(self.out, face, &header, packet, pending.from.face);
        }
    }
}

/// Another nonce that depends only on this one and the salt, so that a retransmission stays one.
#[inline(always)]
fn salted(nonce: Nonce, salt: u32) -> Nonce {
    if salt == 0 {
        nonce
    } else {
        Nonce((nonce.0 ^ salt).wrapping_mul(0x9e37_79b1).rotate_left(15))
    }
}
