//! An owner's record of who is fetching a name, and of the lookups that wait for that fetch.
//!
//! Expiry is checked on lookup, so no lease needs a timer. Expired leases are removed when room is
//! needed, and a held lookup times out at the member that sent it.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use poolcache_tables::{Instant, NameHash};
use poolcache_wire::Nonce;

use super::links::Party;
use super::message::{Lookup, SelectorFlags, Ticket};
use super::prefixes::MAX_LEASE_MS;

/// The bounds of one worker. Beyond them a lookup simply misses.
const MAX_LEASES: usize = 1 << 16;
const MAX_HELD: usize = 1 << 14;
/// Expired leases are removed when there are this many leases, and then whenever that has doubled.
const FIRST_SWEEP: usize = 256;
/// A full table is swept no more often than this.
const SWEEP_GAP_MS: u64 = 10;

/// A lookup that waits for another member's fetch.
pub(crate) type HeldLookup = (Party, Ticket);

struct Lease {
    key: u64,
    until: Instant,
    holder: Party,
    nonce: Nonce,
    held: Vec<HeldLookup>,
}

/// What a lookup that has missed is told.
pub(crate) enum LeaseReply {
    Fetch,
    /// Wait for up to so many milliseconds.
    Wait(u8),
}

#[derive(Default)]
pub(crate) struct Leases {
    leases: HashTable<Lease>,
    held: usize,
    sweep_at_len: usize,
    sweep_not_before: Instant,
    /// Empty lists, kept so that holding a lookup allocates nothing.
    spare: Vec<Vec<HeldLookup>>,
}

/// Data that satisfies one Interest may not satisfy another of the same name, so the flags are part
/// of a lease's key.
#[inline]
fn key(name: NameHash, flags: SelectorFlags) -> u64 {
    name.0 ^ u64::from(flags.bits())
}

impl Leases {
    /// Grants `asker` a lease, or holds its lookup if another has one.
    #[inline(always)]
    pub fn request(
        &mut self,
        name: NameHash,
        lookup: &Lookup<'_>,
        asker: Party,
        now: Instant,
    ) -> LeaseReply {
        if lookup.lease_ms == 0 {
            return LeaseReply::Fetch;
        }
        if self.leases.len() >= self.sweep_at_len || self.held >= MAX_HELD {
            self.sweep(now);
        }
        let (key, has_room) = (key(name, lookup.flags), self.leases.len() < MAX_LEASES);
        let until = now.plus_ms(lookup.lease_ms.min(MAX_LEASE_MS).into());
        let new = Lease { key, until, holder: asker, nonce: lookup.nonce, held: Vec::new() };
        match self.leases.entry(key, |lease| lease.key == key, |lease| lease.key) {
            Entry::Vacant(entry) if has_room => drop(entry.insert(new)),
            Entry::Vacant(_) => {}
            Entry::Occupied(mut entry) => {
                let lease = entry.get_mut();
                if lease.until <= now {
                    self.held -= std::mem::replace(lease, new).held.len();
                // The same nonce is the holder's own Interest, on its way through another member.
                } else if lease.holder != asker
                    && lease.nonce != lookup.nonce
                    && self.held < MAX_HELD
                {
                    if lease.held.capacity() == 0 {
                        lease.held = self.spare.pop().unwrap_or_default();
                    }
                    lease.held.push((asker, lookup.ticket));
                    self.held += 1;
                    return LeaseReply::Wait((lease.until - now).as_millis() as u8 + 1);
                }
            }
        }
        LeaseReply::Fetch
    }

    /// Ends a lease, and returns the lookups that it held, if any. With `only_of`, it ends only a
    /// lease of that holder. Give the list back by [`recycle`](Self::recycle).
    #[inline]
    pub fn end(
        &mut self,
        name: NameHash,
        flags: SelectorFlags,
        only_of: Option<Party>,
    ) -> Option<Vec<HeldLookup>> {
        let key = key(name, flags);
        let is_match =
            |lease: &Lease| lease.key == key && only_of.is_none_or(|of| of == lease.holder);
        let held = self.leases.find_entry(key, is_match).ok()?.remove().0.held;
        self.held -= held.len();
        (!held.is_empty()).then_some(held)
    }

    pub fn recycle(&mut self, mut list: Vec<HeldLookup>) {
        if self.spare.len() < FIRST_SWEEP && list.capacity() <= 16 {
            list.clear();
            self.spare.push(list);
        }
    }

    /// The number of leases and of held lookups.
    #[cfg(test)]
    fn len(&self) -> (usize, usize) {
        (self.leases.len(), self.held)
    }

    #[cold]
    fn sweep(&mut self, now: Instant) {
        let is_full = self.leases.len() >= MAX_LEASES || self.held >= MAX_HELD;
        if is_full && now < self.sweep_not_before {
            return;
        }
        self.leases.retain(|lease| now < lease.until);
        self.leases.shrink_to(4 * self.leases.len().max(FIRST_SWEEP), |lease| lease.key);
        self.held = self.leases.iter().map(|lease| lease.held.len()).sum();
        self.sweep_at_len = (2 * self.leases.len()).clamp(FIRST_SWEEP, MAX_LEASES);
        self.sweep_not_before = now.plus_ms(SWEEP_GAP_MS);
    }
}

#[cfg(test)]
mod tests {
    use poolcache_wire::Name;

    use super::super::links::LinkId;
    use super::*;

    fn request(leases: &mut Leases, name: u64, asker: u16, now: Instant) -> bool {
        let (ticket, flags, nonce) = (Ticket(0), SelectorFlags::default(), Nonce(asker.into()));
        let lookup = Lookup { ticket, flags, name: Name::ROOT, nonce, lease_ms: 100 };
        let hash = NameHash(name.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        matches!(
            leases.request(hash, &lookup, Party::Member(LinkId(asker)), now),
            LeaseReply::Wait(_)
        )
    }

    #[test]
    fn leases_and_held_lookups_are_bounded_and_expired_ones_make_room() {
        let (mut leases, names) = (Leases::default(), 0..2 * MAX_LEASES as u64);
        assert!(names.clone().all(|name| !request(&mut leases, name, 1, Instant::ZERO)));
        let held = names.filter(|&name| request(&mut leases, name, 2, Instant::ZERO)).count();
        assert_eq!((held, leases.len()), (MAX_HELD, (MAX_LEASES, MAX_HELD)));
        let later = Instant::ZERO.plus_ms(100);
        assert!(!request(&mut leases, 0, 2, later) && request(&mut leases, 0, 1, later));
        assert_eq!(leases.len(), (1, 1));
    }
}
