//! Applies the pool's erasures to this member's cache, and publishes the log of those applied.

use std::collections::VecDeque;

use poolcache_wire::{Name, NameBuf};

use super::channel::{GossipCommand, GossipHandle};
use super::erasure_log::ErasureLog;
use super::identity::SessionId;
use super::message::QueryId;
use super::sync::Topic;
use crate::workers::Workers;

/// Queries are retried until they get a reply, and a retry must not erase what was cached since.
const REMEMBERED_QUERIES: usize = 256;

pub struct Eraser {
    log: ErasureLog,
    session: SessionId,
    gossip: GossipHandle,
    /// Recent erase queries from members of the first release, with the packets that each erased.
    unnumbered: VecDeque<((SessionId, QueryId), u64)>,
}

impl Eraser {
    pub fn new(session: SessionId, gossip: GossipHandle) -> Self {
        Self { log: ErasureLog::default(), session, gossip, unnumbered: VecDeque::new() }
    }

    /// Logs and applies a new erasure. Returns its number, and how many packets it erased here.
    pub fn issue(&mut self, workers: &Workers, prefix: NameBuf) -> (u64, u64) {
        let number = self.log.issue(prefix.clone(), crate::unix_ms(), self.session.number());
        (number, self.apply(workers, &[(number, prefix)]))
    }

    /// Notes that every member has applied an erasure that this one issued.
    pub fn confirm(&mut self, number: u64) {
        self.log.confirm(number);
    }

    /// Applies another member's erasure, at most once, and returns how many packets it erased.
    pub fn apply_numbered(&mut self, workers: &Workers, number: u64, prefix: Name<'_>) -> u64 {
        match self.log.add(number, prefix.to_buf()) {
            true => self.apply(workers, &[(number, prefix.to_buf())]),
            false => self.log.erased(number).map_or(0, |erased| *erased),
        }
    }

    /// The same for a member of the first release, whose erasures have no number.
    pub fn apply_unnumbered(
        &mut self,
        workers: &Workers,
        query: (SessionId, QueryId),
        prefix: Name<'_>,
    ) -> u64 {
        if let Some(&(_, erased)) = self.unnumbered.iter().find(|(known, _)| *known == query) {
            return erased;
        }
        let (_, erased) = self.issue(workers, prefix.to_buf());
        self.unnumbered.truncate(REMEMBERED_QUERIES - 1);
        self.unnumbered.push_front((query, erased));
        erased
    }

    /// Applies the erasures in another member's log that this one has missed.
    pub fn merge(&mut self, workers: &Workers, log: &[u8]) {
        match self.log.merge(log, crate::unix_ms(), self.session.number()) {
            None => tracing::warn!("a member's record of erasures is malformed"),
            Some(missed) if missed.everything => {
                let erased = self.apply(workers, &[(0, NameBuf::new())]);
                tracing::info!(
                    erased,
                    "cache emptied: the pool has erased more than its record lists"
                );
            }
            Some(missed) if missed.erasures.is_empty() => {}
            Some(missed) => {
                let erased = self.apply(workers, &missed.erasures);
                tracing::info!(
                    prefixes = missed.erasures.len(),
                    erased,
                    "caught up with the pool's erasures"
                );
            }
        }
        self.gossip.send(GossipCommand::LogMerged);
    }

    /// Applies erasures that are in the log already. Each worker takes the new checksum only in the
    /// same step as the last of them, so that it never vouches for Data that is still to be erased.
    fn apply(&mut self, workers: &Workers, erasures: &[(u64, NameBuf)]) -> u64 {
        let (checksum, mut total) = (self.log.checksum(), 0);
        let prefixes = erasures.iter().map(|(_, prefix)| prefix.clone()).collect();
        for ((number, _), erased) in erasures.iter().zip(workers.erase_for_pool(prefixes, checksum))
        {
            total += erased;
            if let Some(count) = self.log.erased(*number) {
                *count = erased;
            }
        }
        let log = self.log.encode().into();
        self.gossip.send(GossipCommand::Publish(Topic::Erasures, checksum.into(), log));
        total
    }
}
