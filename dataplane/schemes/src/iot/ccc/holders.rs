//! Who holds each content. A system's CIT lists nodes; the controller's NCT lists systems.

use poolcache_tables::{BoundedMap, Instant};
use smallvec::SmallVec;

use super::post::is_later;
use crate::iot::codec::Id;

/// Beyond so many holders of one content, the one heard from longest ago is forgotten.
const MAX_HOLDERS: usize = 64;
/// A holder still gets offers for this long after its copy has expired.
pub(super) const GRACE_MS: u64 = 2000;

#[derive(Clone, Copy)]
pub(super) struct Holder {
    /// The node, or the system.
    pub name: Id,
    /// The node to ask: itself, or the system's gateway.
    pub node: Id,
    /// `None` if it has dropped the copy.
    pub until: Option<Instant>,
    /// Of the change that said so, and when that came. Reports have none.
    pub serial: Option<(u32, Instant)>,
}

/// Every entry lapses with its copy, so a lost message misleads for one lifetime at most.
pub(super) struct Holders(BoundedMap<SmallVec<[Holder; 1]>>);

impl Holders {
    pub fn new(contents: usize) -> Self {
        Self(BoundedMap::new(contents))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Takes news of a holder, unless later news has just overtaken it.
    pub fn update(&mut self, content: Id, news: Holder, now: Instant) {
        let is_recent = |at: Instant| now < at.plus_ms(GRACE_MS);
        let overtakes = |old: &Holder| match (old.serial, news.serial) {
            (Some((old, at)), Some((new, _))) => is_recent(at) && is_later(old, new),
            _ => false,
        };
        let mut holders = self.0.remove(content.0).unwrap_or_default();
        if !holders.iter().any(|old| old.name == news.name && overtakes(old)) {
            holders.retain(|old| old.name != news.name);
            holders.push(news);
        }
        holders.retain(|h| h.until.or(h.serial.map(|(_, at)| at)).is_some_and(is_recent));
        holders.drain(..holders.len().saturating_sub(MAX_HOLDERS));
        if !holders.is_empty() {
            self.0.insert(content.0, holders);
        }
    }

    pub fn forget(&mut self, content: Id) {
        self.0.remove(content.0);
    }

    /// Those that have not dropped it, with the end of their copies, which may be past.
    pub fn all(&self, content: Id) -> impl Iterator<Item = (Id, Instant)> {
        let holders = self.0.get(content.0).into_iter().flatten();
        holders.filter_map(|holder| Some((holder.node, holder.until?)))
    }

    /// The nodes to ask for a valid copy.
    pub fn valid(&self, content: Id, now: Instant) -> impl Iterator<Item = Id> {
        self.all(content).filter(move |&(_, until)| now < until).map(|(node, _)| node)
    }

    /// When the last copy expires.
    pub fn last_end(&self, content: Id) -> Option<Instant> {
        self.all(content).map(|(_, until)| until).max()
    }
}
