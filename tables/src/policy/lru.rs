//! Least recently used.

use super::list::{Queue, queue_methods};
use super::{IntrusivePolicy, NewPacket, Policy};
use crate::name_entry::NameEntries;
use crate::{Instant, NameId};

pub(super) const POLICY: Policy =
    Policy::built_in("lru", "Evicts the packet that was used least recently", |_, _| {
        Box::<Lru>::default()
    });

#[derive(Default)]
struct Lru(Queue);

impl IntrusivePolicy for Lru {
    queue_methods!(0);

    fn relinks_on_touch(&self) -> bool {
        true
    }

    fn touch(&mut self, names: &mut NameEntries, id: NameId, _: Instant) {
        self.0.move_to_newest(names, id);
    }
}
