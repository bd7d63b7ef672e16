//! Carries the pool's erasures out in this member's cache, and tells the others how far it is.

use poolcache_wire::{Name, NameBuf};

use super::gossip::Order;
use super::sync::{Process, Topic};
use crate::node::Node;

/// A question is repeated until it is answered; a repeat must not erase what was cached since.
const REMEMBERED_QUESTIONS: usize = 256;

impl Node {
    /// Erases here as the first member to do so. Returns the erasure's number and its count.
    pub fn begin_erasure(&mut self, prefix: &NameBuf) -> Option<(u64, u64)> {
        let pool = self.pool.as_mut()?;
        let number = pool.erasures.issue(prefix.clone(), crate::unix_ms(), pool.boot.number());
        Some((number, self.carry_out(&[(number, prefix.clone())])))
    }

    /// Erases for another member, once, and says how many packets that removed.
    pub(super) fn follow_erasure(&mut self, number: u64, prefix: Name<'_>) -> u64 {
        let Some(pool) = &mut self.pool else { return 0 };
        match pool.erasures.add(number, prefix.to_buf()) {
            true => self.carry_out(&[(number, prefix.to_buf())]),
            false => pool.erasures.erased(number).map_or(0, |erased| *erased),
        }
    }

    /// Erases for a member of the first release, whose erasures have no number.
    pub(super) fn follow_unnumbered_erasure(
        &mut self,
        from: Process,
        id: u64,
        prefix: Name<'_>,
    ) -> u64 {
        let mut answered = self.pool.iter().flat_map(|pool| &pool.unnumbered);
        if let Some(&(.., erased)) =
            answered.find(|&&(boot, asked, _)| (boot, asked) == (from.1, id))
        {
            return erased;
        }
        let erased = self.begin_erasure(&prefix.to_buf()).map_or(0, |(_, erased)| erased);
        if let Some(pool) = &mut self.pool {
            pool.unnumbered.truncate(REMEMBERED_QUESTIONS - 1);
            pool.unnumbered.push_front((from.1, id, erased));
        }
        erased
    }

    /// Catches up with another member's record.
    pub(super) fn merge_erasures(&mut self, record: &[u8]) {
        let Some(pool) = &mut self.pool else { return };
        match pool.erasures.merge(record, crate::unix_ms(), pool.boot.number()) {
            None => tracing::warn!("a member's record of erasures is malformed"),
            Some(missed) if missed.everything => {
                let erased = self.carry_out(&[(0, NameBuf::new())]);
                tracing::info!(
                    erased,
                    "cache emptied: the pool has erased more than its record lists"
                );
            }
            Some(missed) if missed.erasures.is_empty() => {}
            Some(missed) => {
                let erased = self.carry_out(&missed.erasures);
                tracing::info!(
                    prefixes = missed.erasures.len(),
                    erased,
                    "caught up with the pool's erasures"
                );
            }
        }
    }

    /// The erasures are in the record already. Each worker takes the new checksum only in the same
    /// step as the last of them, so that it never vouches for Data that is still to be erased.
    fn carry_out(&mut self, erasures: &[(u64, NameBuf)]) -> u64 {
        let Some(pool) = &mut self.pool else { return 0 };
        let (checksum, mut total) = (pool.erasures.checksum(), 0);
        let prefixes = erasures.iter().map(|(_, prefix)| prefix.clone()).collect();
        for ((number, _), erased) in
            erasures.iter().zip(self.workers.erase_for_pool(prefixes, checksum))
        {
            total += erased;
            if let Some(count) = pool.erasures.erased(*number) {
                *count = erased;
            }
        }
        pool.order(Order::Publish(Topic::Erasures, checksum.into(), pool.erasures.encode().into()));
        total
    }
}
