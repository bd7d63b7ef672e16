//! Least frequently used, counting hits since the packet was stored. Among equals, the one that
//! reached its count first leaves. Packets with one count form a group, and groups a sorted chain,
//! so every step takes constant time.

use super::list::List;
use super::{IntrusivePolicy, NewPacket, Policy};
use crate::memory::Slab;
use crate::name_entry::NameEntries;
use crate::{Instant, NameId};

pub(super) const POLICY: Policy = Policy::built_in(
    "lfu",
    "Evicts the packet with the fewest hits since it was stored",
    |_, _| Box::new(Lfu { groups: Slab::new(Group::default()) }),
);

#[derive(Clone, Copy, Default)]
struct Group {
    uses: u64,
    members: List,
    lower: u32,
    higher: u32,
}

/// An entry's `policy_index` is its group. The groups form a ring through group 0, which has no
/// uses.
struct Lfu {
    groups: Slab<Group>,
}

impl Lfu {
    /// Puts an entry in the group with one more use than `lower`.
    fn join_next_group(&mut self, names: &mut NameEntries, id: NameId, lower: u32) {
        let (uses, mut group) = (self.groups[lower].uses + 1, self.groups[lower].higher);
        if self.groups[group].uses != uses {
            let higher = group;
            group = self.groups.insert(Group { uses, members: List::default(), lower, higher });
            self.groups[lower].higher = group;
            self.groups[higher].lower = group;
        }
        names[id].policy_index = group;
        self.groups[group].members.push(names, id);
    }

    fn remove_if_empty(&mut self, group: u32) {
        let Group { members, lower, higher, .. } = self.groups[group];
        if members.oldest().is_none() {
            self.groups[lower].higher = higher;
            self.groups[higher].lower = lower;
            self.groups.remove(group);
        }
    }
}

impl IntrusivePolicy for Lfu {
    fn insert(&mut self, names: &mut NameEntries, id: NameId, _: &NewPacket<'_>) {
        self.join_next_group(names, id, 0);
    }

    fn relinks_on_touch(&self) -> bool {
        true
    }

    fn touch(&mut self, names: &mut NameEntries, id: NameId, _: Instant) {
        let group = names[id].policy_index;
        self.groups[group].members.remove(names, id);
        self.join_next_group(names, id, group);
        self.remove_if_empty(group);
    }

    fn remove(&mut self, names: &mut NameEntries, id: NameId) {
        let group = names[id].policy_index;
        self.groups[group].members.remove(names, id);
        self.remove_if_empty(group);
    }

    fn evict(&mut self, names: &mut NameEntries, _: Option<&NewPacket<'_>>) -> NameId {
        let lowest = self.groups[0].higher;
        let id = self.groups[lowest].members.pop(names);
        self.remove_if_empty(lowest);
        id
    }

    fn renumber(&mut self, names: &mut NameEntries, _: NameId, to: NameId) {
        self.groups[names[to].policy_index].members.renumber(names, to);
    }

    fn bytes(&self) -> usize {
        self.groups.bytes()
    }
}
