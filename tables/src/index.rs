//! From a name's hash to its node, in one cache line that can be prefetched.
//!
//! A general hash table keeps its control bytes and its values apart, and does not tell where they
//! are, so a lookup there costs two misses that cannot overlap with other packets' work.

use bytemuck::{Pod, Zeroable};

use crate::memory::{HugeVec, matching_bytes, prefetch};
use crate::{NameHash, NodeId};

const PLACES: usize = 12;
const ALL_PLACES: u32 = (1 << PLACES) - 1;
/// The mean number of nodes in a bucket at which the index doubles; 1% of buckets overflow then.
const MAX_LOAD: usize = 6;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Bucket {
    /// A byte of each node's hash; 0 marks a free place.
    tags: [u8; PLACES],
    /// How many nodes found this bucket full and went on to a later one.
    passed: u32,
    nodes: [u32; PLACES],
}

impl Bucket {
    #[inline(always)]
    fn places_with(&self, tag: u8) -> u32 {
        let [head, ..] = bytemuck::must_cast_ref::<_, [[u8; 16]; 4]>(self);
        matching_bytes(head, tag) & ALL_PLACES
    }
}

#[inline(always)]
fn tag(hash: NameHash) -> u8 {
    ((hash.0 >> 56) as u8).max(1)
}

pub(crate) struct Index {
    /// A power of two of them.
    buckets: HugeVec<Bucket>,
}

impl Index {
    /// An empty index with room for `nodes`.
    pub fn with_room(nodes: usize) -> Self {
        Self { buckets: HugeVec::zeroed(nodes.div_ceil(MAX_LOAD).next_power_of_two()) }
    }

    /// How many nodes it may hold.
    #[inline]
    pub fn room(&self) -> usize {
        self.buckets.len() * MAX_LOAD
    }

    #[inline(always)]
    fn wrap(&self, bucket: usize) -> usize {
        bucket & (self.buckets.len() - 1)
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: NameHash) {
        prefetch(self.buckets.as_ptr().wrapping_add(self.wrap(hash.0 as usize)));
    }

    #[inline(always)]
    fn home(&self, hash: NameHash) -> &Bucket {
        &self.buckets[self.wrap(hash.0 as usize)]
    }

    /// A quick test that settles most lookups of absent names.
    #[inline(always)]
    pub fn surely_lacks(&self, hash: NameHash) -> bool {
        let bucket = self.home(hash);
        bucket.places_with(tag(hash)) | bucket.passed == 0
    }

    /// The first node that may have this hash.
    #[inline(always)]
    pub fn guess(&self, hash: NameHash) -> Option<NodeId> {
        let bucket = self.home(hash);
        match bucket.nodes.get(bucket.places_with(tag(hash)).trailing_zeros() as usize) {
            Some(&node) => Some(NodeId(node)),
            None if bucket.passed == 0 => None,
            None => self.guess_further(hash),
        }
    }

    #[cold]
    fn guess_further(&self, hash: NameHash) -> Option<NodeId> {
        self.find(hash, |_| true)
    }

    /// The first node that may have this hash and that `accept` accepts.
    #[inline(always)]
    pub fn find(&self, hash: NameHash, mut accept: impl FnMut(NodeId) -> bool) -> Option<NodeId> {
        let mut step = 0;
        loop {
            let bucket = &self.buckets[self.wrap((hash.0 as usize).wrapping_add(step))];
            let mut places = bucket.places_with(tag(hash));
            while places != 0 {
                let node = NodeId(bucket.nodes[places.trailing_zeros() as usize]);
                if accept(node) {
                    return Some(node);
                }
                places &= places - 1;
            }
            step += 1;
            if bucket.passed == 0 || step == self.buckets.len() {
                return None;
            }
        }
    }

    /// Adds a node. There must be [room](Self::room).
    #[inline(always)]
    pub fn insert(&mut self, hash: NameHash, node: NodeId) {
        let mut at = hash.0 as usize;
        loop {
            at = self.wrap(at);
            let bucket = &mut self.buckets[at];
            let free = bucket.places_with(0).trailing_zeros() as usize;
            if free < PLACES {
                (bucket.tags[free], bucket.nodes[free]) = (tag(hash), node.0);
                return;
            }
            bucket.passed += 1;
            at += 1;
        }
    }

    /// Removes a node, which must be there.
    #[inline(always)]
    pub fn remove(&mut self, hash: NameHash, node: NodeId) {
        let mut at = hash.0 as usize;
        loop {
            at = self.wrap(at);
            let bucket = &mut self.buckets[at];
            let mut places = bucket.places_with(tag(hash));
            while places != 0 {
                let place = places.trailing_zeros() as usize;
                if bucket.nodes[place] == node.0 {
                    bucket.tags[place] = 0;
                    return;
                }
                places &= places - 1;
            }
            bucket.passed = bucket.passed.checked_sub(1).expect("the node is in the index");
            at += 1;
        }
    }

    pub fn bytes(&self) -> usize {
        self.buckets.bytes()
    }
}
