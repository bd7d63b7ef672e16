//! Random eviction.

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::{IntrusivePolicy, NewPacket, Policy};
use crate::NameId;
use crate::memory::CompactVec;
use crate::name_entry::NameEntries;

pub(super) const POLICY: Policy =
    Policy::built_in("random", "Evicts any packet, each as likely as the others", |_, seed| {
        Box::new(Random { members: CompactVec::new(), rng: SplitMix64::seed_from_u64(seed) })
    });

/// An entry's `policy_index` is its position in `members`.
struct Random {
    members: CompactVec<NameId>,
    rng: SplitMix64,
}

impl IntrusivePolicy for Random {
    fn insert(&mut self, names: &mut NameEntries, id: NameId, _: &NewPacket<'_>) {
        names[id].policy_index = self.members.len() as u32;
        self.members.push(id);
    }

    fn remove(&mut self, names: &mut NameEntries, id: NameId) {
        let position = names[id].policy_index;
        self.members.swap_remove(position as usize);
        if let Some(&moved) = self.members.get(position as usize) {
            names[moved].policy_index = position;
        }
    }

    fn evict(&mut self, names: &mut NameEntries, _: Option<&NewPacket<'_>>) -> NameId {
        let id = self.members[self.rng.random_range(0..self.members.len())];
        self.remove(names, id);
        id
    }

    fn renumber(&mut self, names: &mut NameEntries, _: NameId, to: NameId) {
        self.members[names[to].policy_index as usize] = to;
    }

    fn bytes(&self) -> usize {
        self.members.bytes()
    }
}
