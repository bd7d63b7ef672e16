//! The way of a Nack: an upstream's refusal reaches the downstreams once no other may answer.

use poolcache_tables::{EntryId, FaceId, LinkType, Strategy};
use poolcache_wire::NackReason;

use super::Forwarder;
use super::packet::IncomingInterest;
use crate::{DropReason, Output};

/// How often a scheme may send a refused Interest another way.
pub(super) const MAX_RETRIES: u8 = 4;

impl<O: Output> Forwarder<'_, O> {
    #[inline(never)]
    pub(super) fn on_incoming_nack(&mut self, incoming: &IncomingInterest<'_>, reason: NackReason) {
        let Some(entry) = self.record_nack(incoming, reason) else {
            return self.state.egress.drop(DropReason::UnexpectedNack);
        };
        self.state.egress.counters.answers += 1;
        let is_best_route = self.fib.route(incoming.packet.name()).strategy == Strategy::BestRoute;
        let records = || self.state.tables.out_records(entry);
        let mut silent = records().filter(|record| record.nack.is_none()).map(|record| record.face);
        let (first_silent, second_silent) = (silent.next(), silent.next());
        let least_severe = records().filter_map(|record| record.nack).min().unwrap_or(reason);
        drop(silent);
        if self.has_pending_upstream(entry) {
            // Two nodes that each wait for the other would both wait in vain.
            if let (Some(face), None, true) = (first_silent, second_silent, is_best_route) {
                self.nack_downstream(entry, face, least_severe);
            }
        } else if self.state.tables.entry(entry).retries < MAX_RETRIES
            && self.scheme_on_nack(entry, incoming.frame.face, reason)
        {
            self.state.tables.entry_mut(entry).retries += 1;
            self.state.tables.remove_out_record(entry, incoming.frame.face);
            self.forward_again(entry);
        } else if is_best_route {
            self.nack_all_downstreams(entry, least_severe);
        } else {
            self.state.remove_unsatisfied(entry, self.state.now);
        }
    }

    /// Finds the entry whose latest Interest on this face was refused, and notes the reason there.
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

    fn nack_downstreams(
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

    /// Refuses `face`, if it waits.
    pub(super) fn nack_downstream(&mut self, entry: EntryId, face: FaceId, reason: NackReason) {
        if self.nack_downstreams(entry, reason, Some(face)) && !self.state.tables.leave(entry, face)
        {
            self.state.remove_unsatisfied(entry, self.state.now);
        }
    }

    /// Refuses every face that waits, and removes the entry.
    pub(super) fn nack_all_downstreams(&mut self, entry: EntryId, reason: NackReason) {
        self.nack_downstreams(entry, reason, None);
        self.give_lease_back(entry);
        self.state.remove_unsatisfied(entry, self.state.now);
    }
}
