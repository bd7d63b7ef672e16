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

/// An encoded component, with two words that tell it from all others of up to 16 bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Label<'a> {
    bytes: &'a [u8],
    words: [u64; 2],
}

impl<'a> Label<'a> {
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

/// Next hops. The usual single one lies in the node.
#[derive(Clone)]
pub(super) enum Hops {
    None,
    One([NextHop; 1]),
    #[allow(clippy::box_collection, reason = "a thin pointer keeps the node in one cache line")]
    Several(Box<Vec<NextHop>>),
}

impl Hops {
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
pub(super) struct Node {
    pub parent: u32,
    pub id: u32,
    pub children: AtomicU32,
    pub strategy: Option<Strategy>,
    words: [u64; 2],
    pub label: Box<[u8]>,
    pub hops: Hops,
}

#[cfg(not(loom))]
const _: () = assert!(size_of::<Node>() == 64);

impl Node {
    pub fn new(parent: u32, id: u32, Label { bytes, words }: Label<'_>) -> Self {
        let children = AtomicU32::new(0);
        Self { parent, id, children, strategy: None, words, label: bytes.into(), hops: Hops::None }
    }

    pub fn duplicate(&self) -> Self {
        Self {
            children: AtomicU32::new(self.children.load(Relaxed)),
            label: self.label.clone(),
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
    fn is(&self, parent: u32, label: &Label<'_>) -> bool {
        let [first, last] = label.words;
        self.parent == parent
            && self.words[0] == first
            && self.words[1] == last
            && (label.bytes.len() <= Label::SHORT || *self.label == *label.bytes)
    }
}

/// Open addressing over a power of two of places, at most half of them ever used. A pointer's spare
/// bits hold some of its hash. A null pointer with a tag marks a removed node.
pub(super) struct Edges(Box<[Atomic<Node>]>);

#[inline(always)]
fn tag(hash: u64) -> usize {
    (hash >> 58) as usize
}

impl Edges {
    fn with_room(nodes: usize) -> Self {
        Self((0..(nodes * 2).next_power_of_two()).map(|_| Atomic::null()).collect())
    }

    /// How many nodes, removed ones included, it may hold.
    pub fn room(&self) -> usize {
        self.0.len() / 2
    }

    #[inline(always)]
    fn place(&self, at: u64) -> &Atomic<Node> {
        &self.0[at as usize & (self.0.len() - 1)]
    }

    #[inline(always)]
    pub fn prefetch_place(&self, hash: u64) {
        prefetch(self.place(hash));
    }

    #[inline(always)]
    pub fn prefetch_node(&self, hash: u64, guard: &Guard) {
        prefetch(self.place(hash).load(Relaxed, guard).as_raw());
    }

    /// The child of `parent` with this label, and its place.
    #[inline(always)]
    pub fn find<'g>(
        &'g self,
        hash: u64,
        parent: u32,
        label: &Label<'_>,
        guard: &'g Guard,
    ) -> Option<(&'g Node, &'g Atomic<Node>)> {
        let mut at = hash;
        loop {
            let place = self.place(at);
            let pointer = place.load(Acquire, guard);
            // SAFETY: a node is freed only when no guard that could have seen it is left.
            match unsafe { pointer.as_ref() } {
                None if pointer.tag() == 0 => return None,
                Some(node) if pointer.tag() == tag(hash) && node.is(parent, label) => {
                    return Some((node, place));
                }
                _ => at = at.wrapping_add(1),
            }
        }
    }

    /// Publishes a node in a place never used. There must be room.
    fn put(&self, hash: u64, node: Shared<'_, Node>, guard: &Guard) {
        let mut places = (0..).map(|step| self.place(hash.wrapping_add(step)));
        let unused = places.find(|place| place.load(Relaxed, guard) == Shared::null());
        unused.expect("there is room").store(node.with_tag(tag(hash)), Release);
    }

    pub fn nodes<'g>(&'g self, guard: &'g Guard) -> impl Iterator<Item = &'g Node> {
        // SAFETY: as in `find`.
        self.0.iter().filter_map(|place| unsafe { place.load(Acquire, guard).as_ref() })
    }
}

pub(super) struct Trie {
    root: Atomic<Node>,
    edges: Atomic<Edges>,
    /// Rises after each change, so that a reader can tell that it may have seen parts of two.
    version: AtomicU64,
    hasher: ahash::RandomState,
    keys: [u64; 3],
}

impl Trie {
    pub fn new() -> Self {
        // A model check needs the same places in every run.
        let hasher = if cfg!(loom) {
            ahash::RandomState::with_seeds(1, 2, 3, 4)
        } else {
            ahash::RandomState::new()
        };
        Self {
            root: Atomic::new(Node::new(0, 0, Label::default())),
            edges: Atomic::new(Edges::with_room(1)),
            version: AtomicU64::new(0),
            keys: [0, 1, 2].map(|number| hasher.hash_one(number) | 1),
            hasher,
        }
    }

    /// A short label is two words already, and two keyed multiplications mix those in a quarter of
    /// the instructions that the general hasher takes. Packets only read the table, so they cannot
    /// crowd it.
    #[inline(always)]
    pub fn hash(&self, parent: u32, label: &Label<'_>) -> u64 {
        let fold = |a: u64, b: u64| {
            let product = u128::from(a) * u128::from(b);
            product as u64 ^ (product >> 64) as u64
        };
        let [mut first, last] = label.words;
        if label.bytes.len() > Label::SHORT {
            first = self.hash_long(label.bytes);
        }
        fold(fold(first ^ self.keys[0], last ^ self.keys[1]) ^ u64::from(parent), self.keys[2])
    }

    #[inline(never)]
    fn hash_long(&self, label: &[u8]) -> u64 {
        self.hasher.hash_one(label)
    }

    #[inline(always)]
    pub fn version(&self) -> u64 {
        self.version.load(Acquire)
    }

    #[inline(always)]
    pub fn root<'g>(&'g self, guard: &'g Guard) -> (&'g Node, &'g Atomic<Node>) {
        // SAFETY: the root is never null, and is freed only when no guard can see it.
        (unsafe { self.root.load(Acquire, guard).deref() }, &self.root)
    }

    #[inline(always)]
    pub fn edges<'g>(&'g self, guard: &'g Guard) -> &'g Edges {
        // SAFETY: as for the root.
        unsafe { self.edges.load(Acquire, guard).deref() }
    }

    pub fn count_change(&self) {
        self.version.fetch_add(1, Release);
    }

    /// Publishes a new node. The edges must have room.
    pub fn insert(&self, node: Node, guard: &Guard) {
        let hash = self.hash(node.parent, &Label::new(&node.label));
        self.edges(guard).put(hash, Owned::new(node).into_shared(guard), guard);
    }

    /// Replaces or removes the node at `place`, which is the root's or is in the current edges.
    pub fn replace(&self, place: &Atomic<Node>, node: Option<Node>, guard: &Guard) {
        let old = place.load(Relaxed, guard);
        let new = node.map(|node| Owned::new(node).into_shared(guard).with_tag(old.tag()));
        place.store(new.unwrap_or(Shared::null().with_tag(1)), Release);
        // SAFETY: the one writer has just unlinked it. Older edges that still point to it were
        // retired before, so only guards that exist now can reach it.
        unsafe { guard.defer_destroy(old) };
    }

    /// Moves the nodes to new edges with `room`, leaving the marks of removed ones behind.
    pub fn rebuild(&self, room: usize, guard: &Guard) {
        let edges = Edges::with_room(room);
        for place in &self.edges(guard).0 {
            let pointer = place.load(Relaxed, guard);
            // SAFETY: as in `Edges::find`.
            if let Some(node) = unsafe { pointer.as_ref() } {
                edges.put(self.hash(node.parent, &Label::new(&node.label)), pointer, guard);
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
            for place in edges.0.iter().chain([&self.root]) {
                drop(place.load(Relaxed, guard).try_into_owned());
            }
        }
    }
}
