//! A fixed number of hot copies, for the parameter `near`: the names that a member is asked for
//! most, among those that others own. They take room in the cache.

use poolcache_tables::{BoundedMap, Key, NameHash};
use poolcache_wire::NameBuf;

use super::Sketch;

/// A name must have been asked for this often lately.
const MIN_REQUESTS: u16 = 3;

/// Whether to keep a copy.
#[doc(hidden)]
pub enum Admission {
    Refused,
    Admitted,
    /// Admitted, and the copy of this name is to be erased.
    InPlaceOf(NameBuf),
}

#[doc(hidden)]
pub struct NearCopies {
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

    /// Decides on a copy. `key` has the Data's name, and the hash under which its requests were
    /// counted. At the limit, the name is compared with one that has a copy, a different one each
    /// time.
    pub fn admit(&mut self, key: Key<'_>) -> Admission {
        let count = self.popularity.count(key.hash);
        match self.held.get_mut(key.hash.0) {
            Some(held) if held.as_name() == key.name => return Admission::Admitted,
            Some(held) => return Admission::InPlaceOf(std::mem::replace(held, key.name.to_buf())),
            None if count < MIN_REQUESTS || self.limit == 0 => return Admission::Refused,
            None => {}
        }
        let mut admission = Admission::Admitted;
        if self.held.len() == self.limit
            && let Some((hash, holder)) = self.held.pop_oldest()
        {
            if self.popularity.count(NameHash(hash)) >= count {
                self.held.insert(hash, holder);
                return Admission::Refused;
            }
            admission = Admission::InPlaceOf(holder);
        }
        self.held.insert(key.hash.0, key.name.to_buf());
        admission
    }
}
