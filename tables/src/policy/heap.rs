//! A heap of cached entries, for the policies whose order is not that of arrival or use.

use crate::NameId;
use crate::memory::CompactVec;
use crate::name_entry::NameEntries;

/// A binary heap with the least key first. An entry's `policy_index` is its position, so any entry
/// can be removed.
pub(super) struct Heap<K>(CompactVec<(K, NameId)>);

impl<K: Copy + Ord> Heap<K> {
    pub fn new() -> Self {
        Self(CompactVec::new())
    }

    pub fn least(&self) -> Option<(K, NameId)> {
        self.0.first().copied()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (K, NameId)> {
        self.0.iter().copied()
    }

    pub fn key(&self, names: &NameEntries, id: NameId) -> K {
        self.0[names[id].policy_index as usize].0
    }

    pub fn push(&mut self, names: &mut NameEntries, id: NameId, key: K) {
        self.0.push((key, id));
        self.sift(names, self.0.len() - 1);
    }

    pub fn set_key(&mut self, names: &mut NameEntries, id: NameId, key: K) {
        let position = names[id].policy_index as usize;
        self.0[position].0 = key;
        self.sift(names, position);
    }

    pub fn remove(&mut self, names: &mut NameEntries, id: NameId) -> K {
        let position = names[id].policy_index as usize;
        let (key, _) = self.0.swap_remove(position);
        if position < self.0.len() {
            self.sift(names, position);
        }
        key
    }

    pub fn renumber(&mut self, names: &NameEntries, to: NameId) {
        self.0[names[to].policy_index as usize].1 = to;
    }

    pub fn bytes(&self) -> usize {
        self.0.bytes()
    }

    /// Moves the one item that may be out of order up or down to where it belongs.
    fn sift(&mut self, names: &mut NameEntries, mut position: usize) {
        let item = self.0[position];
        loop {
            let parent = position.checked_sub(1).map(|before| before / 2);
            let children = 2 * position + 1..self.0.len().min(2 * position + 3);
            let next = parent.filter(|&parent| item.0 < self.0[parent].0).or_else(|| {
                let least = children.min_by_key(|&child| self.0[child].0);
                least.filter(|&child| self.0[child].0 < item.0)
            });
            let Some(next) = next else { break };
            self.0.swap(position, next);
            names[self.0[position].1].policy_index = position as u32;
            position = next;
        }
        names[item.1].policy_index = position as u32;
    }
}
