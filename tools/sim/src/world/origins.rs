//! The prefixes under which content exists, each with the producers that serve it.

use std::collections::HashMap;
use std::ops::Deref;

use poolcache_topology::{NodeId, Role, Topology};
use poolcache_wire::{Component, Name, NameBuf};

/// A prefix and the producers that answer for it. An Interest goes to the nearest producer.
pub(crate) struct Origin {
    pub prefix: NameBuf,
    pub producers: Vec<NodeId>,
}

/// Every origin of a map. Other modules refer to an origin by its index here.
#[derive(Default)]
pub(crate) struct Origins {
    list: Vec<Origin>,
    by_prefix: HashMap<Vec<u8>, usize, ahash::RandomState>,
    /// In components.
    longest_prefix: usize,
}

impl Origins {
    pub fn new(map: &Topology) -> Self {
        let mut origins = Self::default();
        let Self { list, by_prefix, longest_prefix } = &mut origins;
        for producer in map.with_role(Role::Producer) {
            for prefix in &map[producer].prefixes {
                let key = prefix.as_name().as_bytes().to_vec();
                let index = *by_prefix.entry(key).or_insert_with(|| {
                    list.push(Origin { prefix: prefix.clone(), producers: Vec::new() });
                    list.len() - 1
                });
                list[index].producers.push(producer);
                *longest_prefix = prefix.as_name().len().max(*longest_prefix);
            }
        }
        origins
    }

    /// The index of the origin with the longest prefix of `name`.
    pub fn longest_match(&self, name: Name<'_>) -> Option<usize> {
        let known = |length| self.by_prefix.get(name.prefix(length).as_bytes()).copied();
        (0..=self.longest_prefix).rev().find_map(known)
    }

    /// Writes the name of a generated object, and returns the index of its origin.
    #[inline]
    pub fn name_object(&self, object: u64, name: &mut NameBuf) -> usize {
        let origin = (object % self.len() as u64) as usize;
        name.append(self[origin].prefix.as_name());
        name.push(Component::generic(itoa::Buffer::new().format(object)));
        origin
    }
}

impl Deref for Origins {
    type Target = [Origin];

    fn deref(&self) -> &[Origin] {
        &self.list
    }
}
