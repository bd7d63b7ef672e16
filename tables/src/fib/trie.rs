//! The shared memory of the FIB. Nodes are replaced, never changed, and freed by epochs.
//!
//! Any thread reads. Only the one [`FibWriter`](super::FibWriter) calls the methods that store.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
#[cfg(not(loom))]
use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam_epoch::{Atomic, Guard, Owned, Shared};
#[cfg(loom)]
use loom::sync::atomic::{AtomicU32, AtomicU64};

use super::{NextHop, Strategy};
use crate::memory::prefetch;

/// An encoded name component, with two words that identify it if it has at most 16 bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct ComponentKey<'a> {
    bytes: &'a [u8],
    words: [u64; 2],
}

impl<'a> ComponentKey<'a> {
    const SHORT: usize = 16;

    /// The words are the first and the last bytes, which may overlap. The first include the length.
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Self {
        #[inline(always)]
        fn ends<const N: usize>(bytes: &[u8]) -> Option<[[u8; N]; 2]> {
            Some([*bytes.first_chunk()?, *bytes.last_chunk()?])
        }
        let words = if let Some([first, last]) = ends(bytes) {
            [u64::from_le_bytes(first), u64::from_le_bytes(last)]
        } else if let Some([first, last]) = ends(bytes) {
            [u32::from_le_bytes(first).into(), u32::from_le_bytes(last).into()]
        } else {
            let [first, last] = ends(bytes).unwrap_or_default();
            [u16::from_le_bytes(first).into(), u16::from_le_bytes(last).into()]
        };
        Self { bytes, words }
    }
}

/// Next hops. A single one, which is the usual case, is stored inline.
#[derive(Clone)]
pub(super) enum NextHops {
    None,
    One([NextHop; 1]),
    #[allow(clippy::box_collection, reason = "a thin pointer keeps the node in one cache line")]
    Several(Box<Vec<NextHop>>),
}

impl NextHops {
    /// Equal costs keep their order.
    pub fn sorted(hops: &[NextHop]) -> Self {
        match *hops {
            [] => Self::None,
            [hop] => Self::One([hop]),
            _ => {
                let mut hops = hops.to_vec();
                hops.sort_by_key(|hop| hop.cost);
                Self::Several(Box::new(hops))
            }
        }
    }

    #[inline(always)]
    pub fn get(&self) -> Option<&[NextHop]> {
        match self {
            Self::None => None,
            Self::One(hop) => Some(hop),
            Self::Several(hops) => Some(hops),
        }
    }

    pub fn to_vec(&self) -> Vec<NextHop> {
        self.get().unwrap_or_default().to_vec()
    }
}

/// One component of one or more prefixes, in one cache line.
#[repr(align(64))]
pub(super) struct TrieNode {
    pub parent: u32,
    pub id: u32,
    pub children: AtomicU32,
    pub strategy: Option<Strategy>,
    words: [u64; 2],
    pub component: Box<[u8]>,
    pub hops: NextHops,
}

#[cfg(not(loom))]
const _: () = assert!(size_of::<TrieNode>() == 64);

impl TrieNode {
    pub fn new(parent: u32, id: u32, ComponentKey { bytes, words }: ComponentKey<'_>) -> Self {
        let children = AtomicU32::new(0);
        Self {
            parent,
            id,
            children,
            strategy: None,
            words,
            component: bytes.into(),
            hops: NextHops::None,
        }
    }

    pub fn duplicate(&self) -> Self {
        Self {
            children: AtomicU32::new(self.children.load(Relaxed)),
            component: self.component.clone(),
            hops: self.hops.clone(),
            ..*self
        }
    }

    #[inline(always)]
    pub fn has_children(&self) -> bool {
        self.children.load(Acquire) != 0
    }

    /// Whether it has next hops or a strategy.
    pub fn is_set(&self) -> bool {
        self.hops.get().is_some() || self.strategy.is_some()
    }

    #[inline(always)]
    fn matches(&self, parent: u32, component: &ComponentKey<'_>) -> bool {
        let [first, last] = component.words;
        self.parent == parent
            && self.words[0] == first
            && self.words[1] == last
            && (component.bytes.len() <= ComponentKey::SHORT || *self.component == *component.bytes)
    }
}

/// The trie's edges: an open-addressing hash table from a parent and a component to the child.
///
/// The number of slots is a power of two, and at most half of them are ever used. A pointer's spare
/// bits hold some of its hash. A null pointer with a tag is the tombstone of a removed node.
pub(super) struct EdgeTable(Box<[Atomic<TrieNode>]>);

#[inline(always)]
fn tag(hash: u64) -> usize {
    (hash >> 58) as usize
}

impl EdgeTable {
    fn with_capacity(nodes: usize) -> Self {
        Self((0..(nodes * 2).next_power_of_two()).map(|_| Atomic::null()).collect())
    }

    /// How many nodes, removed ones included, it may hold.
    pub fn capacity(&self) -> usize {
        self.0.len() / 2
    }

    #[inline(always)]
    fn slot(&self, at: u64) -> &Atomic<TrieNode> {
        &self.0[at as usize & (self.0.len() - 1)]
    }

    #[inline(always)]
    pub fn prefetch_slot(&self, hash: u64) {
        prefetch(self.slot(hash));
    }

    #[inline(always)]
    pub fn prefetch_node(&self, hash: u64, guard: &Guard) {
        prefetch(self.slot(hash).load(Relaxed, guard).as_raw());
    }

    /// The child of `parent` with this component, and its slot.
    #[inline(always)]
    pub fn find<'g>(
        &'g self,
        hash: u64,
        parent: u32,
        component: &ComponentKey<'_>,
        guard: &'g Guard,
    ) -> Option<(&'g TrieNode, &'g Atomic<TrieNode>)> {
        let mut at = hash;
        loop {
            let slot = self.slot(at);
            let pointer = slot.load(Acquire, guard);
            // SAFETY: a node is freed only when no guard that could have seen it is left.
            match unsafe { pointer.as_ref() } {
                None if pointer.tag() == 0 => return None,
                Some(node) if pointer.tag() == tag(hash) && node.matches(parent, component) => {
                    return Some((node, slot));
                }
                _ => at = at.wrapping_add(1),
            }
        }
    }

    /// Publishes a node in a slot that was never used. The table must be below its capacity.
    fn put(&self, hash: u64, node: Shared<'_, TrieNode>, guard: &Guard) {
        let mut slots = (0..).map(|step| self.slot(hash.wrapping_add(step)));
        let unused = slots.find(|slot| slot.load(Relaxed, guard) == Shared::null());
        unused.expect("the table has an unused slot").store(node.with_tag(tag(hash)), Release);
    }

    pub fn nodes<'g>(&'g self, guard: &'g Guard) -> impl Iterator<Item = &'g TrieNode> {
        // SAFETY: as in `find`.
        self.0.iter().filter_map(|slot| unsafe { slot.load(Acquire, guard).as_ref() })
    }
}

pub(super) struct Trie {
    root: Atomic<TrieNode>,
    edges: Atomic<EdgeTable>,
    /// Rises after each change, so that a reader can tell that it may have seen parts of two.
    version: AtomicU64,
    hasher: ahash::RandomState,
    keys: [u64; 3],
}

impl Trie {
    pub fn new() -> Self {
        // A model check needs the same slots in every run.
        let hasher = if cfg!(loom) {
            ahash::RandomState::with_seeds(1, 2, 3, 4)
        } else {
            ahash::RandomState::new()
        };
        Self {
            root: Atomic::new(TrieNode::new(0, 0, ComponentKey::default())),
            edges: Atomic::new(EdgeTable::with_capacity(1)),
            version: AtomicU64::new(0),
            keys: [0, 1, 2].map(|number| hasher.hash_one(number) | 1),
            hasher,
        }
    }

    /// The hash of an edge. A short component is two words already, and two keyed multiplications
    /// mix those in a quarter of the instructions that the general hasher takes. Packets only read
    /// the table, so they cannot fill it with collisions.
    #[inline(always)]
    pub fn hash(&self, parent: u32, component: &ComponentKey<'_>) -> u64 {
        let fold = |a: u64, b: u64| {
            let product = u128::from(a) * u128::from(b);
            product as u64 ^ (product >> 64) as u64
        };
        let [mut first, last] = component.words;
        if component.bytes.len() > ComponentKey::SHORT {
            first = self.hash_long(component.bytes);
        }
        fold(fold(first ^ self.keys[0], last ^ self.keys[1]) ^ u64::from(parent), self.keys[2])
    }

    #[inline(never)]
    fn hash_long(&self, component: &[u8]) -> u64 {
        self.hasher.hash_one(component)
    }

    #[inline(always)]
    pub fn version(&self) -> u64 {
        self.version.load(Acquire)
    }

    #[inline(always)]
    pub fn root<'g>(&'g self, guard: &'g Guard) -> (&'g TrieNode, &'g Atomic<TrieNode>) {
        // SAFETY: the root is never null, and is freed only when no guard can see it.
        (unsafe { self.root.load(Acquire, guard).deref() }, &self.root)
    }

    #[inline(always)]
    pub fn edges<'g>(&'g self, guard: &'g Guard) -> &'g EdgeTable {
        // SAFETY: as for the root.
        unsafe { self.edges.load(Acquire, guard).deref() }
    }

    pub fn bump_version(&self) {
        self.version.fetch_add(1, Release);
    }

    /// Publishes a new node. The edge table must be below its capacity.
    pub fn insert(&self, node: TrieNode, guard: &Guard) {
        let hash = self.hash(node.parent, &ComponentKey::new(&node.component));
        self.edges(guard).put(hash, Owned::new(node).into_shared(guard), guard);
    }

    /// Replaces or removes the node at `slot`, which is the root's or is in the current edges.
    pub fn replace(&self, slot: &Atomic<TrieNode>, node: Option<TrieNode>, guard: &Guard) {
        let old = slot.load(Relaxed, guard);
        let new = node.map(|node| Owned::new(node).into_shared(guard).with_tag(old.tag()));
        slot.store(new.unwrap_or(Shared::null().with_tag(1)), Release);
        // SAFETY: the one writer has just unlinked it. Older edges that still point to it were
        // retired before, so only guards that exist now can reach it.
        unsafe { guard.defer_destroy(old) };
    }

    /// Moves the nodes to a new edge table of this `capacity`, and drops the tombstones.
    pub fn rebuild(&self, capacity: usize, guard: &Guard) {
        let edges = EdgeTable::with_capacity(capacity);
        for slot in &self.edges(guard).0 {
            let pointer = slot.load(Relaxed, guard);
            // SAFETY: as in `EdgeTable::find`.
            if let Some(node) = unsafe { pointer.as_ref() } {
                edges.put(
                    self.hash(node.parent, &ComponentKey::new(&node.component)),
                    pointer,
                    guard,
                );
            }
        }
        let old = self.edges.swap(Owned::new(edges), Release, guard);
        // SAFETY: it was just unlinked. Dropping edges leaves their nodes alone.
        unsafe { guard.defer_destroy(old) };
        guard.flush();
    }
}

impl Drop for Trie {
    fn drop(&mut self) {
        // SAFETY: no reader or writer is left, and the root and current edges own their nodes.
        unsafe {
            let guard = crossbeam_epoch::unprotected();
            let edges = self.edges.load(Relaxed, guard).into_owned();
            for slot in edges.0.iter().chain([&self.root]) {
                drop(slot.load(Relaxed, guard).try_into_owned());
            }
        }
    }
}
