//! First in, first out.

use super::list::{Queue, queue_methods};
use super::{IntrusivePolicy, NewPacket, Policy};
use crate::NameId;
use crate::name_entry::NameEntries;

pub(super) const POLICY: Policy =
    Policy::built_in("fifo", "Evicts the packet that was stored first", |_, _| {
        Box::<Fifo>::default()
    });

#[derive(Default)]
struct Fifo(Queue);

impl IntrusivePolicy for Fifo {
    queue_methods!(0);
}
