//! The Nack pipelines, in the order of NFD's `daemon/fw/forwarder.cpp`.
//!
//! ```text
//! on_incoming_nack         find the PIT entry, check the nonce, mark the out-record
//! └─ after_receive_nack    wait for other upstreams, retry for the scheme, or give up
//!    └─ on_outgoing_nack   to each downstream
//! ```

use poolcache_tables::{EntryId, FaceId, LinkType, Strategy};
use poolcache_wire::{NackReason, Name};
use smallvec::SmallVec;

use super::Forwarder;
use super::packet::IncomingInterest;
use crate::{DropReason, Output};

/// How often a scheme may forward an Interest again after a Nack.
const MAX_RETRIES: u8 = 4;

impl<O: Output> Forwarder<'_, O> {
    #[inline(never)]
    pub(super) fn on_incoming_nack(&mut self, incoming: &IncomingInterest<'_>, reason: NackReason) {
        let Some(entry) = self.record_nack(incoming, reason) else {
            return self.state.egress.drop(DropReason::UnexpectedNack);
        };
        self.state.egress.counters.answers += 1;
        self.after_receive_nack(incoming, entry, reason);
    }

    /// The strategy's part. Best-route passes the Nack on once no upstream may answer any more.
    /// Multicast removes the entry then, and sends no Nack.
    #[inline(always)]
    fn after_receive_nack(
        &mut self,
        incoming: &IncomingInterest<'_>,
        entry: EntryId,
        reason: NackReason,
    ) {
        let is_best_route = self.fib.route(incoming.packet.name()).strategy == Strategy::BestRoute;
        let records = || self.state.tables.out_records(entry);
        let mut silent = records().filter(|record| record.nack.is_none()).map(|record| record.face);
        let (first_silent, second_silent) = (silent.next(), silent.next());
        let least_severe = records().filter_map(|record| record.nack).min().unwrap_or(reason);
        drop(silent);
        if self.has_pending_upstream(entry) {
            // If the last upstream is also a downstream, each node would wait for the other.
            if let (Some(face), None, true) = (first_silent, second_silent, is_best_route) {
                self.nack_downstream(entry, face, least_severe);
            }
        } else if self.take_retry(entry, incoming.frame.face, reason) {
            self.state.tables.remove_out_record(entry, incoming.frame.face);
            self.forward_again(entry);
        } else if is_best_route {
            self.nack_all_downstreams(entry, least_severe);
        } else {
            self.state.remove_unsatisfied(entry, self.state.now);
        }
    }

    /// Sends a Nack to each downstream that has not expired, or `only` to one. Returns whether it
    /// found an in-record.
    fn on_outgoing_nack(
        &mut self,
        entry: EntryId,
        reason: NackReason,
        only: Option<FaceId>,
    ) -> bool {
        let (state, mut found) = (&mut *self.state, false);
        for record in
            state.tables.in_records(entry).filter(|r| only.is_none_or(|face| face == r.face))
        {
            found = true;
            if state.now < record.expires {
                let (interest, token) =
                    (state.tables.interest(record), state.tables.pit_token(record));
                state.egress.nack(self.out, record.face, &interest, token, reason);
            }
        }
        found
    }
}

// The steps of the pipelines above, and the other ways into them.
impl<O: Output> Forwarder<'_, O> {
    /// Finds the entry whose out-record has the Nack's face and nonce, and notes the reason there.
    fn record_nack(
        &mut self,
        incoming: &IncomingInterest<'_>,
        reason: NackReason,
    ) -> Option<EntryId> {
        let (face, nonce) = (incoming.frame.face, incoming.packet.nonce()?);
        let node = self.state.expire_name(incoming.key)?;
        let tables = &mut self.state.tables;
        let was_asked = |&entry: &EntryId| {
            tables
                .out_records(entry)
                .any(|r| r.face == face && r.nonce == nonce && r.nack.is_none())
        };
        let entry = tables.entries(node).find(was_asked);
        let entry = entry.filter(|_| face.link_type() == LinkType::PointToPoint)?;
        tables.out_record_mut(entry, face)?.nack = Some(reason);
        Some(entry)
    }

    /// Whether the entry has a retry left and the scheme wants it. If so, it counts as used.
    #[inline(always)]
    fn take_retry(&mut self, entry: EntryId, by: FaceId, reason: NackReason) -> bool {
        let is_wanted = self.state.tables.entry(entry).retries < MAX_RETRIES
            && self.scheme_on_nack(entry, by, reason);
        if is_wanted {
            self.state.tables.entry_mut(entry).retries += 1;
        }
        is_wanted
    }

    /// Sends a Nack to `face` if it is a downstream, and removes its in-record.
    pub(super) fn nack_downstream(&mut self, entry: EntryId, face: FaceId, reason: NackReason) {
        if self.on_outgoing_nack(entry, reason, Some(face))
            && !self.state.tables.remove_in_record(entry, face)
        {
            self.state.remove_unsatisfied(entry, self.state.now);
        }
    }

    /// Sends a Nack to every downstream, and removes the entry.
    pub(super) fn nack_all_downstreams(&mut self, entry: EntryId, reason: NackReason) {
        self.on_outgoing_nack(entry, reason, None);
        self.cancel_lease(entry);
        self.state.remove_unsatisfied(entry, self.state.now);
    }

    /// The scheme has refused the Interests of a name that were forwarded to it. This counts as a
    /// Nack from that upstream.
    pub(super) fn nack_from_scheme(&mut self, name: Name<'_>) {
        let Some(node) = self.state.expire_name(self.state.hasher.key(name)) else { return };
        for entry in self.state.tables.entries(node).collect::<SmallVec<[_; 4]>>() {
            if !self.state.tables.remove_out_record(entry, FaceId::SCHEME)
                || self.has_pending_upstream(entry)
            {
                continue;
            }
            if self.take_retry(entry, FaceId::SCHEME, NackReason::NoRoute) {
                self.forward_again(entry);
            } else {
                self.nack_all_downstreams(entry, NackReason::NoRoute);
            }
        }
    }
}
