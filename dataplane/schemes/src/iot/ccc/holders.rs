//! The table of who holds each content. It serves as a system's content information table (CIT),
//! which lists nodes, and as the controller's network content table (NCT), which lists systems.

use poolcache_tables::{BoundedMap, Instant};
use smallvec::SmallVec;

use super::control_plane::is_later;
use crate::iot::codec::Id;

/// With more holders of one content, the one that was updated longest ago is forgotten.
const MAX_HOLDERS: usize = 64;
/// A holder still gets offers for this long after its copy has expired.
pub(super) const GRACE_MS: u64 = 2000;

#[derive(Clone, Copy)]
pub(super) struct Holder {
    /// The node, or the system.
    pub name: Id,
    /// The node to ask: itself, or the system's gateway.
    pub node: Id,
    /// When the copy expires. `None` if the holder has dropped it.
    pub until: Option<Instant>,
    /// The serial number and arrival time of the link-state update that made this entry. `None` for
    /// a gateway's report or the node's own change.
    pub serial: Option<(u32, Instant)>,
}

/// Every entry expires with its copy, so a lost message leaves the table wrong for one lifetime at
/// most.
pub(super) struct HolderTable(BoundedMap<SmallVec<[Holder; 1]>>);

impl HolderTable {
    pub fn new(contents: usize) -> Self {
        Self(BoundedMap::new(contents))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Records a holder's state, unless an update with a later serial number arrived recently.
    pub fn update(&mut self, content: Id, entry: Holder, now: Instant) {
        let is_recent = |at: Instant| now < at.plus_ms(GRACE_MS);
        let overtakes = |old: &Holder| match (old.serial, entry.serial) {
            (Some((old, at)), Some((new, _))) => is_recent(at) && is_later(old, new),
            _ => false,
        };
        let mut holders = self.0.remove(content.0).unwrap_or_default();
        if !holders.iter().any(|old| old.name == entry.name && overtakes(old)) {
            holders.retain(|old| old.name != entry.name);
            holders.push(entry);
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

    /// The holders that have not dropped the content, each with its copy's expiry time, which may
    /// be past.
    pub fn all(&self, content: Id) -> impl Iterator<Item = (Id, Instant)> {
        let holders = self.0.get(content.0).into_iter().flatten();
        holders.filter_map(|holder| Some((holder.node, holder.until?)))
    }

    /// The nodes to ask for a valid copy.
    pub fn valid(&self, content: Id, now: Instant) -> impl Iterator<Item = Id> {
        self.all(content).filter(move |&(_, until)| now < until).map(|(node, _)| node)
    }

    /// When the last copy expires.
    pub fn last_expiry(&self, content: Id) -> Option<Instant> {
        self.all(content).map(|(_, until)| until).max()
    }
}
