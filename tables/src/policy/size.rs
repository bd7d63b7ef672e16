//! Largest first, and the oldest among equals.

use super::list::List;
use super::{IntrusivePolicy, NewPacket, Policy};
use crate::NameId;
use crate::name_entry::NameEntries;

pub(super) const POLICY: Policy =
    Policy::built_in("size", "Evicts the largest packet", |_, _| Box::<Size>::default());

#[derive(Default)]
struct Size {
    /// One list for each packet length.
    lists: Vec<List>,
    /// A bit for each list that is not empty. The last word is never 0.
    occupied: Vec<u64>,
}

impl IntrusivePolicy for Size {
    fn insert(&mut self, names: &mut NameEntries, id: NameId, incoming: &NewPacket<'_>) {
        let len = incoming.len;
        self.lists.resize(self.lists.len().max(len + 1), List::default());
        self.occupied.resize(self.occupied.len().max(len / 64 + 1), 0);
        self.lists[len].push(names, id);
        self.occupied[len / 64] |= 1 << (len % 64);
    }

    fn remove(&mut self, names: &mut NameEntries, id: NameId) {
        let len = usize::from(names[id].len);
        self.lists[len].remove(names, id);
        if self.lists[len].oldest().is_none() {
            self.occupied[len / 64] &= !(1 << (len % 64));
            while self.occupied.pop_if(|bits| *bits == 0).is_some() {}
        }
    }

    fn evict(&mut self, names: &mut NameEntries, _: Option<&NewPacket<'_>>) -> NameId {
        let last = self.occupied.len() - 1;
        let longest = last * 64 + self.occupied[last].ilog2() as usize;
        let id = self.lists[longest].oldest().expect("an occupied list is not empty");
        self.remove(names, id);
        id
    }

    fn renumber(&mut self, names: &mut NameEntries, _: NameId, to: NameId) {
        self.lists[usize::from(names[to].len)].renumber(names, to);
    }

    fn bytes(&self) -> usize {
        self.lists.capacity() * size_of::<List>() + self.occupied.capacity() * 8
    }
}
