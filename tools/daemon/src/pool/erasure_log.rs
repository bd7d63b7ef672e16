//! The log of the pool's erasures. Members merge their logs, so that each applies every erasure.
//!
//! An erasure has a number that sorts it after all those that its issuer knew. The log lists the
//! newest, and compacts the older ones into a count and a sum. A member whose count or sum differs
//! has missed an erasure whose prefix nobody knows any more, and so empties its cache.
//!
//! After a partition the other side may have missed erasures too, and cannot tell. So the member
//! that empties its cache also issues its own erasures again, unless every member had confirmed
//! them. If it has compacted such an erasure itself, it erases everything in the pool.

use std::collections::BTreeMap;

use poolcache_wire::{Name, NameBuf};
use serde::{Deserialize, Serialize};

use super::digest::mix;

/// How many erasures the log lists.
const MAX_LISTED: usize = 256;
/// An erasure's number is the time in milliseconds, followed by this many bits that differ by
/// issuer.
const MEMBER_BITS: u32 = 20;

/// The erasures that are no longer listed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Compacted {
    /// The highest number among them.
    up_to: u64,
    count: u64,
    sum: u64,
}

impl Compacted {
    fn add(&mut self, number: u64) {
        (self.up_to, self.count, self.sum) =
            (number, self.count.wrapping_add(1), self.sum.wrapping_add(mix(number)));
    }
}

#[derive(Default, Serialize, Deserialize)]
struct EncodedLog {
    compacted: Compacted,
    listed: Vec<(u64, Vec<u8>)>,
}

struct Erasure {
    prefix: NameBuf,
    /// This member issued it, and some other may not have heard of it.
    is_unconfirmed: bool,
    /// How many packets it removed here.
    erased: u64,
}

#[derive(Default)]
pub struct ErasureLog {
    compacted: Compacted,
    listed: BTreeMap<u64, Erasure>,
    has_compacted_unconfirmed: bool,
}

/// The erasures that a merge has found missing here, which the caller must apply.
#[derive(Default)]
pub struct Missed {
    /// Erasures that the merge added to the log.
    pub erasures: Vec<(u64, NameBuf)>,
    /// The cache must be emptied.
    pub everything: bool,
}

impl ErasureLog {
    /// Equal at members that have applied the same erasures.
    pub fn checksum(&self) -> u64 {
        self.listed.keys().fold(self.compacted.sum, |sum, &number| sum.wrapping_add(mix(number)))
    }

    /// Records an erasure of this member, and gives it a number. `salt` differs by member.
    pub fn issue(&mut self, prefix: NameBuf, unix_ms: u64, salt: u64) -> u64 {
        let newest =
            self.listed.last_key_value().map_or(self.compacted.up_to, |(&number, _)| number);
        let time = unix_ms.max((newest >> MEMBER_BITS) + 1);
        let number = time << MEMBER_BITS | mix(salt ^ time) >> (u64::BITS - MEMBER_BITS);
        self.insert(number, prefix, true);
        number
    }

    /// Records another member's erasure. Returns false if it is listed already.
    pub fn add(&mut self, number: u64, prefix: NameBuf) -> bool {
        let is_new = !self.listed.contains_key(&number);
        if is_new && number > self.compacted.up_to {
            self.insert(number, prefix, false);
        }
        is_new
    }

    fn insert(&mut self, number: u64, prefix: NameBuf, is_unconfirmed: bool) {
        self.listed.insert(number, Erasure { prefix, is_unconfirmed, erased: 0 });
        if self.listed.len() > MAX_LISTED
            && let Some((oldest, erasure)) = self.listed.pop_first()
        {
            self.compacted.add(oldest);
            self.has_compacted_unconfirmed |= erasure.is_unconfirmed;
        }
    }

    /// Notes that every member has applied an erasure that this one issued.
    pub fn confirm(&mut self, number: u64) {
        if let Some(erasure) = self.listed.get_mut(&number) {
            erasure.is_unconfirmed = false;
        }
    }

    /// How many packets a listed erasure has removed here.
    pub fn erased(&mut self, number: u64) -> Option<&mut u64> {
        self.listed.get_mut(&number).map(|erasure| &mut erasure.erased)
    }

    pub fn encode(&self) -> Vec<u8> {
        let listed = self
            .listed
            .iter()
            .map(|(&number, it)| (number, it.prefix.as_name().as_bytes().to_vec()));
        let encoded = EncodedLog { compacted: self.compacted, listed: listed.collect() };
        postcard::to_stdvec(&encoded).expect("a log can be encoded")
    }

    /// Takes in another member's log. `None` if that is malformed.
    pub fn merge(&mut self, log: &[u8], unix_ms: u64, salt: u64) -> Option<Missed> {
        let theirs =
            if log.is_empty() { EncodedLog::default() } else { postcard::from_bytes(log).ok()? };
        let named = theirs
            .listed
            .iter()
            .map(|(number, prefix)| Some((*number, Name::parse(prefix).ok()?.to_buf())));
        let listed: Vec<_> = named.take(MAX_LISTED).collect::<Option<_>>()?;
        let (mut missed, mut to_reissue) = (Missed::default(), Vec::new());
        // The side that has compacted less does the comparing, as only it can sum the same
        // erasures.
        if theirs.compacted > self.compacted {
            let newer = self.listed.split_off(&theirs.compacted.up_to.saturating_add(1));
            let older = std::mem::replace(&mut self.listed, newer);
            older.keys().for_each(|&number| self.compacted.add(number));
            missed.everything =
                std::mem::replace(&mut self.compacted, theirs.compacted) != theirs.compacted;
            let mut unconfirmed = older.into_values().filter(|it| it.is_unconfirmed);
            if !missed.everything {
                self.has_compacted_unconfirmed |= unconfirmed.next().is_some();
            } else if std::mem::take(&mut self.has_compacted_unconfirmed) {
                to_reissue.push(NameBuf::new());
            } else {
                to_reissue.extend(unconfirmed.map(|it| it.prefix));
            }
        }
        for (number, prefix) in listed {
            if number > self.compacted.up_to && self.add(number, prefix.clone()) {
                missed.erasures.push((number, prefix));
            }
        }
        to_reissue.into_iter().for_each(|prefix| _ = self.issue(prefix, unix_ms, salt));
        Some(missed)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::pool::damage::damaged;

    fn erase(log: &mut ErasureLog, prefix: &str, times: std::ops::Range<u64>) {
        times.for_each(|time| {
            _ = log.issue(format!("{prefix}/{time}").parse().unwrap(), time, prefix.len() as u64)
        });
    }

    /// What `ours` has to do: the prefixes, and whether to empty its cache.
    fn merge(ours: &mut ErasureLog, theirs: &ErasureLog) -> (Vec<String>, bool) {
        let missed = ours.merge(&theirs.encode(), 10_000, 7).unwrap();
        (missed.erasures.iter().map(|(_, prefix)| prefix.to_string()).collect(), missed.everything)
    }

    #[test]
    fn two_sides_of_a_partition_each_carry_out_what_the_other_erased_and_then_agree() {
        let (mut a, mut b) = (ErasureLog::default(), ErasureLog::default());
        erase(&mut a, "/a", 1..301);
        assert!(merge(&mut b, &a).1, "a newcomer has missed what is compacted");
        erase(&mut a, "/a", 400..402);
        erase(&mut b, "/bb", 400..401);
        assert_ne!(a.checksum(), b.checksum());
        assert_eq!(merge(&mut b, &a), (vec!["/a/400".into(), "/a/401".into()], false));
        assert_eq!(merge(&mut a, &b), (vec!["/bb/400".into()], false));
        assert_eq!(a.checksum(), b.checksum());
        assert_eq!(merge(&mut a, &b), (vec![], false));
    }

    #[test]
    fn a_member_that_missed_more_than_is_listed_empties_its_cache_and_no_other_does() {
        let (mut a, mut away) = (ErasureLog::default(), ErasureLog::default());
        erase(&mut away, "/own", 1..2);
        erase(&mut a, "/a", 10..10 + MAX_LISTED as u64 + 1);
        assert_eq!(merge(&mut a, &away), (vec![], false));
        assert!(merge(&mut away, &a).1);
        assert_eq!(merge(&mut a, &away), (vec!["/own/1".into()], false));
        assert_eq!(a.checksum(), away.checksum());
    }

    #[test]
    fn a_member_that_missed_just_what_is_listed_keeps_the_rest_of_its_cache() {
        let (mut a, mut away) = (ErasureLog::default(), ErasureLog::default());
        erase(&mut a, "/a", 1..6);
        merge(&mut away, &a);
        erase(&mut a, "/a", 10..10 + MAX_LISTED as u64);
        let (prefixes, everything) = merge(&mut away, &a);
        assert_eq!(
            (prefixes.len(), everything, a.checksum()),
            (MAX_LISTED, false, away.checksum())
        );
        assert!(away.merge(b"\xff", 0, 0).is_none());
    }

    #[test]
    fn when_both_sides_erased_more_than_is_listed_both_empty_their_caches() {
        let (mut a, mut b) = (ErasureLog::default(), ErasureLog::default());
        erase(&mut a, "/a", 1..300);
        erase(&mut b, "/bb", 1001..1300);
        assert!(merge(&mut a, &b).1);
        assert_eq!(merge(&mut b, &a), (vec!["/".into()], false));
        assert_eq!(a.checksum(), b.checksum());
    }

    #[test]
    fn erasures_that_every_member_answered_are_not_issued_again_after_an_absence() {
        let (mut away, mut b) = (ErasureLog::default(), ErasureLog::default());
        for time in 1..300 {
            let number = away.issue(NameBuf::new(), time, 1);
            b.add(number, NameBuf::new());
            away.confirm(number);
        }
        erase(&mut b, "/bb", 1001..1300);
        assert!(merge(&mut away, &b).1);
        assert_eq!(away.checksum(), b.checksum());
    }

    #[test]
    fn a_damaged_log_changes_nothing_or_leaves_a_log_that_others_can_read() {
        let log = || {
            let mut log = ErasureLog::default();
            erase(&mut log, "/a", 1..4);
            log
        };
        let (valid, mut refused) = (log().encode(), 0);
        for bytes in damaged(&valid, 5000) {
            let mut ours = log();
            if ours.merge(&bytes, 10, 7).is_none() {
                assert_eq!(ours.encode(), valid);
                refused += 1;
            }
            erase(&mut ours, "/b", 20..21);
            assert!(ErasureLog::default().merge(&ours.encode(), 30, 8).is_some());
        }
        assert!((1..5000).contains(&refused));
    }

    #[test]
    fn members_that_erase_and_meet_at_random_all_carry_out_every_erasure_and_then_agree() {
        for seed in 0..30 {
            let mut rng = SmallRng::seed_from_u64(seed);
            // Each member's log, and the erased prefixes that its cache may still hold.
            let mut members: [(ErasureLog, BTreeSet<NameBuf>); 3] = Default::default();
            let meet = |members: &mut [(ErasureLog, BTreeSet<_>)], to: usize, from: usize, time| {
                let log = members[from].0.encode();
                let (ours, stale) = &mut members[to];
                let missed = ours.merge(&log, time, to as u64).unwrap();
                missed.erasures.iter().for_each(|(_, prefix)| _ = stale.remove(prefix));
                if missed.everything || missed.erasures.iter().any(|it| it.1 == NameBuf::new()) {
                    stale.clear();
                }
            };
            let meetings = [0.003, 0.02, 0.3][seed as usize % 3];
            for time in 1..900 {
                let (at, prefix): (usize, NameBuf) =
                    (rng.random_range(0..3), format!("/{time}").parse().unwrap());
                // The members' clocks differ.
                members[at].0.issue(prefix.clone(), time + 40 * at as u64, at as u64);
                (1..3).for_each(|step| _ = members[(at + step) % 3].1.insert(prefix.clone()));
                if rng.random_bool(meetings) {
                    meet(&mut members, at, (at + rng.random_range(1..3)) % 3, time);
                }
            }
            for turn in 0..90 {
                meet(&mut members, turn % 3, turn / 3 % 3, 1000 + turn as u64);
            }
            for (log, stale) in &members {
                assert_eq!(log.checksum(), members[0].0.checksum(), "seed {seed}");
                assert_eq!(stale.first(), None, "seed {seed}");
            }
        }
    }
}
