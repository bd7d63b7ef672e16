//! Keeping the CIT and the NCT in step with what each node holds.

use std::time::Duration;

use poolcache_engine::scheme::Context;
use poolcache_tables::Instant;
use poolcache_wire::{Name, NameBuf};

use super::Ccc;
use super::holders::{GRACE_MS, Holder};
use super::message::{Holding, Message, Note, Tier};
use crate::iot::codec::{Id, Remaining};

/// Changes within this time go out in one link-state update.
const BATCH: Duration = Duration::from_millis(1);
/// So many fit in one Ethernet frame.
const MAX_CHANGES: usize = 100;

/// A copy in this node's cache.
pub(super) struct Held {
    pub name: NameBuf,
    pub since: Instant,
    pub until: Instant,
    /// It has answered a request since it came.
    pub is_used: bool,
}

impl Ccc {
    pub(super) fn keep(&mut self, context: &mut Context<'_>, name: Name<'_>, until: Instant) {
        let (content, since) = (Id::of(name.as_bytes()), context.now());
        let held = Held { name: name.to_buf(), since, until, is_used: false };
        self.copies.set(context, content.0, until.plus_ms(GRACE_MS), held);
        self.announce(context, Holding { content, remaining: Remaining::until(until, since) });
    }

    pub(super) fn discard(&mut self, context: &mut Context<'_>, content: Id) {
        if let Some(held) = self.copies.remove(content.0) {
            context.erase(held.name.as_name());
            self.announce(context, Holding::dropped(content));
        }
    }

    pub(super) fn announce(&mut self, context: &mut Context<'_>, holding: Holding) {
        self.on_change(context, self.post.id, None, holding);
        self.unannounced.push(holding);
        context.wake_at(context.now() + BATCH);
    }

    pub(super) fn flood_changes(&mut self, context: &mut Context<'_>) {
        for holdings in std::mem::take(&mut self.unannounced).chunks(MAX_CHANGES) {
            let serial = self.serial.unwrap_or_else(|| context.nonce().0).wrapping_add(1);
            self.serial = Some(serial);
            let (system, origin, holdings) = (self.post.system, self.post.id, holdings.to_vec());
            let changes = Message::Changes { system, origin, serial, holdings };
            self.post.flood_system(context, &changes.encode(), None);
        }
    }

    /// Enters a change in the CIT. A gateway tells the controller if it changes what the system has.
    pub(super) fn on_change(
        &mut self,
        context: &mut Context<'_>,
        node: Id,
        serial: Option<u32>,
        holding: Holding,
    ) {
        let (now, content, system) = (context.now(), holding.content, self.post.system);
        let until = holding.until(now);
        let before = self.cit.last_end(content);
        let serial = serial.map(|serial| (serial, now));
        self.cit.update(content, Holder { name: node, node, until, serial }, now);
        let after = self.cit.last_end(content);
        // Copies of one packet differ in their ends by the delays of their ways.
        let is_renewed = |(old, new): (Instant, Instant)| new - old > old - now;
        if before.is_some() == after.is_some() && !before.zip(after).is_some_and(is_renewed) {
            return;
        }
        let holding = Holding { content, remaining: Remaining::until(after.unwrap_or(now), now) };
        if self.post.is_controller {
            self.on_report(context, self.post.id, system, holding);
        } else if let Some(controller) =
            self.post.controller(now).filter(|_| self.post.is_gateway(now))
        {
            self.post.tell(context, controller, Tier::Network, Note::Report { system, holding });
        }
    }

    pub(super) fn on_report(
        &mut self,
        context: &Context<'_>,
        gateway: Id,
        system: Id,
        holding: Holding,
    ) {
        let now = context.now();
        let until = holding.until(now);
        self.nct.update(
            holding.content,
            Holder { name: system, node: gateway, until, serial: None },
            now,
        );
    }
}
