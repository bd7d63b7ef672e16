//! The intrusive doubly linked list that most policies are built on.

use crate::NameId;
use crate::name_entry::NameEntries;

/// Name entries, from the newest to the oldest.
#[derive(Clone, Copy, Default)]
pub(super) struct List {
    newest: NameId,
    oldest: NameId,
}

impl List {
    #[inline(always)]
    pub fn oldest(&self) -> Option<NameId> {
        self.oldest.get()
    }

    #[inline(always)]
    pub fn push(&mut self, names: &mut NameEntries, id: NameId) {
        self.link(names, id, NameId::NONE, self.newest);
    }

    #[inline(always)]
    fn link(&mut self, names: &mut NameEntries, id: NameId, newer: NameId, older: NameId) {
        let entry = &mut names[id];
        (entry.newer, entry.older) = (newer, older);
        *(if newer == NameId::NONE { &mut self.newest } else { &mut names[newer].older }) = id;
        *(if older == NameId::NONE { &mut self.oldest } else { &mut names[older].newer }) = id;
    }

    #[inline(always)]
    pub fn remove(&mut self, names: &mut NameEntries, id: NameId) {
        let (newer, older) = (names[id].newer, names[id].older);
        *(if newer == NameId::NONE { &mut self.newest } else { &mut names[newer].older }) = older;
        *(if older == NameId::NONE { &mut self.oldest } else { &mut names[older].newer }) = newer;
    }

    /// Removes the oldest entry. There must be one.
    #[inline(always)]
    pub fn pop(&mut self, names: &mut NameEntries) -> NameId {
        let id = self.oldest().expect("the list is not empty");
        self.remove(names, id);
        id
    }

    /// Points the neighbours of an entry at its new id.
    pub fn renumber(&mut self, names: &mut NameEntries, to: NameId) {
        self.link(names, to, names[to].newer, names[to].older);
    }
}

/// A [`List`] in which each entry's `prefetch_hint` is the entry pushed 16 steps after it.
///
/// Following the links from the oldest end is a chain of cache misses, each waiting for the last.
/// With this hint the store prefetches victims well ahead instead.
#[derive(Default)]
pub(super) struct Queue {
    pub list: List,
    recent: [NameId; 16],
    pushes: usize,
}

impl Queue {
    #[inline(always)]
    pub fn push(&mut self, names: &mut NameEntries, id: NameId) {
        self.list.push(names, id);
        self.set_prefetch_hint(names, id);
    }

    /// Moves an entry of the queue to its newest end.
    #[inline(always)]
    pub fn move_to_newest(&mut self, names: &mut NameEntries, id: NameId) {
        let (List { newest, oldest }, entry) = (&mut self.list, &mut names[id]);
        let (newer, older) = (entry.newer, entry.older);
        if newer != NameId::NONE {
            (entry.newer, entry.older) = (NameId::NONE, *newest);
            names[newer].older = older;
            *(if older == NameId::NONE { oldest } else { &mut names[older].newer }) = newer;
            names[std::mem::replace(newest, id)].newer = id;
        }
        self.set_prefetch_hint(names, id);
    }

    #[inline(always)]
    fn set_prefetch_hint(&mut self, names: &mut NameEntries, id: NameId) {
        self.pushes = self.pushes.wrapping_add(1);
        let earlier = std::mem::replace(&mut self.recent[self.pushes % 16], id);
        if let Some(earlier) = names.all.get_mut(earlier.0 as usize) {
            earlier.prefetch_hint = id;
        }
    }
}

/// The methods that are the same in every policy that is a single [`Queue`].
macro_rules! queue_methods {
    ($queue:tt) => {
        fn insert(&mut self, names: &mut NameEntries, id: NameId, _: &NewPacket<'_>) {
            self.$queue.push(names, id);
        }

        fn remove(&mut self, names: &mut NameEntries, id: NameId) {
            self.$queue.list.remove(names, id);
        }

        fn evict(&mut self, names: &mut NameEntries, _: Option<&NewPacket<'_>>) -> NameId {
            self.$queue.list.pop(names)
        }

        fn renumber(&mut self, names: &mut NameEntries, _: NameId, to: NameId) {
            self.$queue.list.renumber(names, to);
        }
    };
}
pub(super) use queue_methods;
