//! Assigns each logged client to one member of a pool.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

/// The most clients that are remembered. Later ones are assigned by a hash, to bound memory.
const MAX_KNOWN_CLIENTS: usize = 1 << 16;

/// Assigns new clients to the members round-robin, so that even a few are spread evenly. Requests
/// without a client go round-robin too.
pub(crate) struct ClientAssignment {
    members: usize,
    known: HashMap<u64, u16>,
    next_for_anonymous: usize,
}

impl ClientAssignment {
    pub fn new(members: usize) -> Self {
        Self { members, known: HashMap::new(), next_for_anonymous: 0 }
    }

    pub fn member_of(&mut self, client: Option<impl Hash>) -> u16 {
        let Some(client) = client else {
            let member = self.next_for_anonymous;
            self.next_for_anonymous = (member + 1) % self.members;
            return member as u16;
        };
        let mut hasher = DefaultHasher::new();
        client.hash(&mut hasher);
        let (hash, count) = (hasher.finish(), self.known.len());
        match self.known.get(&hash) {
            Some(&member) => member,
            None if count < MAX_KNOWN_CLIENTS => {
                *self.known.entry(hash).or_insert((count % self.members) as u16)
            }
            None => (hash % self.members as u64) as u16,
        }
    }
}
