//! Near copies: the few hottest names that a pool member keeps although others own them, so that a
//! popular name neither pays the detour nor overloads its owner. They take room in the cache.

use poolcache_wire::NameBuf;

use crate::scheme::{BoundedMap, Context, Key, NameHash, Sketch};

/// A name must have been asked for this often lately.
const LEAST_REQUESTS: u16 = 3;

pub(super) struct NearCopies {
    limit: usize,
    popularity: Sketch,
    held: BoundedMap<NameBuf>,
}

impl NearCopies {
    pub fn new(limit: usize) -> Self {
        Self { limit, popularity: Sketch::new(limit * 64), held: BoundedMap::new(limit) }
    }

    pub fn count_request(&mut self, name: NameHash) {
        self.popularity.add(name);
    }

    /// Whether to keep a copy. When all places are taken, the name challenges their holders in
    /// turn, one each time, and the loser's copy is erased.
    pub fn admit(&mut self, context: &mut Context<'_>, key: Key<'_>) -> bool {
        let count = self.popularity.count(key.hash);
        if self.held.get(key.hash.0).is_some() {
            return true;
        }
        if count < LEAST_REQUESTS {
            return false;
        }
        if self.held.len() == self.limit
            && let Some((hash, holder)) = self.held.pop_oldest()
        {
            if self.popularity.count(NameHash(hash)) >= count {
                self.held.insert(hash, holder);
                return false;
            }
            context.erase(holder.as_name());
        }
        self.held.insert(key.hash.0, key.name.to_buf());
        true
    }
}
