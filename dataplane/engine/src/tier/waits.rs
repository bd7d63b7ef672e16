//! The lookups that PIT entries wait for, wherever they were sent. Each has a deadline.

use poolcache_tables::{Entry, EntryId, FaceId, Instant};

use super::links::{LinkId, Party};
use super::message::Ticket;
use super::prefixes::PrefixId;

/// The most waits of one worker. Beyond that a lookup misses at once.
const MAX_WAITS: usize = u16::MAX as usize;
/// The slots are scanned for deadlines no more often than this.
const SCAN_GAP_MS: u64 = 1;

const SLOT_BITS: u32 = 16;
const WORKER_BITS: u32 = 6;

impl Ticket {
    /// The worker that waits.
    #[inline]
    pub fn worker(self) -> usize {
        (self.0 >> SLOT_BITS) as usize % (1 << WORKER_BITS)
    }

    #[inline]
    pub fn slot(self) -> u16 {
        self.0 as u16
    }
}

/// What the engine knows of a PIT entry's lookup beyond its own shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LookupState {
    /// The pool has no part in the entry, and this node caches the Data.
    Alone,
    /// The entry waits in this slot. It has not been forwarded, and it does not expire.
    Waiting(u16),
    /// Another member has forwarded the Interest here, and will give the Data to its owner.
    Transit,
    /// This member fetches the Data, and will give it to its owner.
    Pooled(Fetch),
}

/// What to do with Data that is fetched for the pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fetch {
    pub owner: Party,
    /// The owner was asked, and may have granted a lease.
    pub was_looked_up: bool,
}

impl LookupState {
    const WAITING: u8 = 1;
    const TRANSIT: u8 = 2;
    const POOLED: u8 = 4;
    const REMOTE: u8 = 8;
    const LOOKED_UP: u8 = 16;

    #[inline(always)]
    pub fn of(entry: &Entry) -> Self {
        let has = |bit| entry.lookup_state & bit != 0;
        match entry.lookup_state {
            0 => Self::Alone,
            Self::WAITING => Self::Waiting(entry.lookup_number),
            Self::TRANSIT => Self::Transit,
            _ => {
                let link = LinkId(entry.lookup_number);
                let owner = if has(Self::REMOTE) { Party::Member(link) } else { Party::Me };
                Self::Pooled(Fetch { owner, was_looked_up: has(Self::LOOKED_UP) })
            }
        }
    }

    #[inline(always)]
    pub fn is_waiting(entry: &Entry) -> bool {
        entry.lookup_state == Self::WAITING
    }

    #[inline(always)]
    pub fn set(self, entry: &mut Entry) {
        (entry.lookup_state, entry.lookup_number) = match self {
            Self::Alone => (0, 0),
            Self::Waiting(slot) => (Self::WAITING, slot),
            Self::Transit => (Self::TRANSIT, 0),
            Self::Pooled(Fetch { owner, was_looked_up }) => {
                let bits = Self::POOLED | (u8::from(was_looked_up) * Self::LOOKED_UP);
                match owner {
                    Party::Me => (bits, 0),
                    Party::Member(link) => (bits | Self::REMOTE, link.0),
                }
            }
        };
    }
}

/// Where a lookup was sent.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Tier {
    /// To the worker that may have a longer name.
    Shard,
    Pool {
        fetch: Fetch,
        prefix: PrefixId,
        /// The owner has said that another member is fetching the Data.
        is_held: bool,
        next_hop: ChosenHop,
    },
}

/// Best-route's choice for the first Interest of a wait. It spares a miss a second FIB lookup.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ChosenHop {
    pub face: FaceId,
    /// The low bits of the FIB's version at the time.
    pub fib_version: u32,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Wait {
    pub entry: EntryId,
    pub tier: Tier,
    pub began: Instant,
    pub deadline: Instant,
    /// The latest that the deadline may be moved to.
    pub limit: Instant,
    /// The first Interest's next hop and congestion mark, which the PIT does not keep.
    pub via: Option<FaceId>,
    pub congestion_mark: bool,
    /// A later Interest has come for the entry.
    pub was_joined: bool,
}

struct WaitSlot {
    /// Its upper bits count the slot's uses, so that a late answer is not taken for a later lookup's.
    ticket: Ticket,
    wait: Option<Wait>,
}

pub(crate) struct Waits {
    worker: u32,
    slots: Vec<WaitSlot>,
    free: Vec<u16>,
    /// No deadline is before this.
    due: Instant,
}

impl Waits {
    pub fn new(worker: usize) -> Self {
        Self { worker: worker as u32, slots: Vec::new(), free: Vec::new(), due: Instant::NEVER }
    }

    #[inline(always)]
    pub fn due(&self) -> Instant {
        self.due
    }

    /// A ticket whose answer comes to this worker, and ends no wait.
    pub fn probe_ticket(&self) -> Ticket {
        Ticket(self.worker << SLOT_BITS | MAX_WAITS as u32)
    }

    /// The ticket that the next [`add`](Self::add) uses, unless there are too many waits.
    #[inline]
    pub fn next_ticket(&mut self) -> Option<Ticket> {
        if self.free.is_empty() && self.slots.len() < MAX_WAITS {
            let slot = self.slots.len() as u16;
            self.slots.push(WaitSlot {
                ticket: Ticket(self.worker << SLOT_BITS | u32::from(slot)),
                wait: None,
            });
            self.free.push(slot);
        }
        Some(self.slots[usize::from(*self.free.last()?)].ticket)
    }

    /// Must follow [`next_ticket`](Self::next_ticket).
    #[inline(always)]
    pub fn add(&mut self, wait: Wait) {
        let slot = self.free.pop().expect("there was a ticket");
        self.slots[usize::from(slot)].wait = Some(wait);
        self.watch(wait.deadline);
    }

    /// Makes sure that deadlines are looked at by this time.
    #[inline]
    pub fn watch(&mut self, deadline: Instant) {
        self.due = self.due.min(deadline);
    }

    /// The wait that a ticket was given for, if it has not ended.
    #[inline]
    pub fn find(&mut self, ticket: Ticket) -> Option<&mut Wait> {
        let slot = self.slots.get_mut(usize::from(ticket.slot()))?;
        slot.wait.as_mut().filter(|_| slot.ticket == ticket)
    }

    pub fn get(&mut self, slot: u16) -> Option<&mut Wait> {
        self.slots.get_mut(usize::from(slot))?.wait.as_mut()
    }

    #[inline(always)]
    pub fn remove(&mut self, index: u16) -> Option<Wait> {
        let slot = self.slots.get_mut(usize::from(index))?;
        let wait = slot.wait.take()?;
        slot.ticket.0 = slot.ticket.0.wrapping_add(1 << (SLOT_BITS + WORKER_BITS));
        self.free.push(index);
        Some(wait)
    }

    /// The tickets whose deadline has come, or whose wait `is_owner_down` accepts, oldest first.
    pub fn overdue(&mut self, now: Instant, is_owner_down: impl Fn(&Wait) -> bool) -> Vec<Ticket> {
        let (mut overdue, mut next) = (Vec::new(), Instant::NEVER);
        for (slot, wait) in
            (0..=u16::MAX).zip(&self.slots).filter_map(|(n, slot)| Some((n, slot.wait.as_ref()?)))
        {
            if wait.deadline <= now || is_owner_down(wait) {
                overdue.push((wait.began, slot));
            } else {
                next = next.min(wait.deadline);
            }
        }
        self.due = next.max(now.plus_ms(SCAN_GAP_MS));
        overdue.sort_unstable();
        overdue.into_iter().map(|(_, slot)| self.slots[usize::from(slot)].ticket).collect()
    }
}
