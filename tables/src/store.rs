//! The state of the content store: packet buffers, the replacement policy and the space in use.

use crate::memory::Arena;
use crate::name_entry::NameEntries;
use crate::policy::IntrusivePolicy;
use crate::{Capacity, NameId, Policy};

pub(crate) struct Store {
    pub arena: Arena,
    pub policy: Box<dyn IntrusivePolicy>,
    /// Whether a hit writes to the entry's list neighbours.
    pub relinks: bool,
    /// The space for packets: the configured capacity, less the overhead.
    pub budget: Capacity,
    pub packets: usize,
    /// How much of the budget is taken, in its unit.
    pub used: u64,
    pub buffer_bytes: u64,
    pub evictions: u64,
    /// Likely victims whose entries are being prefetched, indexed by the eviction count.
    pub upcoming: [NameId; 8],
}

impl Store {
    pub fn new(capacity: Capacity, policy: Policy, seed: u64) -> Self {
        let policy = policy.build(capacity, seed);
        Self {
            arena: Arena::default(),
            relinks: policy.relinks_on_touch(),
            policy,
            budget: capacity,
            packets: 0,
            used: 0,
            buffer_bytes: 0,
            evictions: 0,
            upcoming: [NameId::NONE; 8],
        }
    }

    /// Changes the space for packets. What no longer fits is evicted when the next one is stored.
    pub fn set_budget(&mut self, names: &NameEntries, budget: Capacity) {
        if !budget.has_unit_of(self.budget) {
            let cached = names.iter().filter(|(_, entry)| entry.is_cached());
            self.used = cached.map(|(_, entry)| budget.cost(entry.len.into())).sum();
        }
        self.budget = budget;
        self.policy.resize(names, budget);
    }
}
