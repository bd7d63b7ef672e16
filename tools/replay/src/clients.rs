//! Which member of a pool a logged client keeps to.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

/// So many clients are remembered. Later ones are placed by a hash, so that memory stays flat.
const REMEMBERED: usize = 1 << 16;

/// Deals new clients to the members in turn, so that even a few are spread evenly. Requests without
/// a client are dealt in turn too.
pub(crate) struct Clients {
    members: usize,
    known: HashMap<u64, u16>,
    anonymous: usize,
}

impl Clients {
    pub fn new(members: usize) -> Self {
        Self { members, known: HashMap::new(), anonymous: 0 }
    }

    pub fn member_of(&mut self, client: Option<impl Hash>) -> u16 {
        let Some(client) = client else {
            let member = self.anonymous;
            self.anonymous = (member + 1) % self.members;
            return member as u16;
        };
        let mut hasher = DefaultHasher::new();
        client.hash(&mut hasher);
        let (hash, count) = (hasher.finish(), self.known.len());
        match self.known.get(&hash) {
            Some(&member) => member,
            None if count < REMEMBERED => {
                *self.known.entry(hash).or_insert((count % self.members) as u16)
            }
            None => (hash % self.members as u64) as u16,
        }
    }
}
