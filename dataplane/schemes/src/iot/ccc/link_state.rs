//! Keeps the tables of holders current. Each node floods the changes to its cache within its
//! system, which updates every CIT there. Gateways report to the controller, which updates the NCT.

use std::time::Duration;

use poolcache_engine::scheme::Context;
use poolcache_tables::Instant;
use poolcache_wire::Name;

use super::holders::{GRACE_MS, Holder};
use super::message::{CopyStatus, Message, RoutedBody, Tier};
use super::state::{Ccc, LocalCopy};
use crate::iot::codec::{Id, Remaining};

/// Changes within this time go out in one link-state update.
const BATCH_DELAY: Duration = Duration::from_millis(1);
/// The most changes in one link-state update. This many fit in an Ethernet frame.
const MAX_CHANGES: usize = 100;

impl Ccc {
    /// Records and announces a copy that this node has stored.
    pub(super) fn record_copy(
        &mut self,
        context: &mut Context<'_>,
        name: Name<'_>,
        until: Instant,
    ) {
        let (content, since) = (Id::of_name(name), context.now());
        let local = LocalCopy { name: name.to_buf(), since, until, is_used: false };
        self.copies.set(context, content.0, until.plus_ms(GRACE_MS), local);
        self.announce(context, CopyStatus { content, remaining: Remaining::until(until, since) });
    }

    pub(super) fn discard(&mut self, context: &mut Context<'_>, content: Id) {
        if let Some(local) = self.copies.remove(content.0) {
            context.erase(local.name.as_name());
            self.announce(context, CopyStatus::dropped(content));
        }
    }

    /// Enters a change to this node's cache in its own CIT, and queues it for the next flood.
    pub(super) fn announce(&mut self, context: &mut Context<'_>, status: CopyStatus) {
        self.on_change(context, self.control.id, None, status);
        self.unannounced.push(status);
        context.wake_at(context.now() + BATCH_DELAY);
    }

    pub(super) fn flood_changes(&mut self, context: &mut Context<'_>) {
        for changes in std::mem::take(&mut self.unannounced).chunks(MAX_CHANGES) {
            let serial = self.serial.unwrap_or_else(|| context.nonce().0).wrapping_add(1);
            self.serial = Some(serial);
            let (system, origin, changes) =
                (self.control.system, self.control.id, changes.to_vec());
            let message = Message::LinkState { system, origin, serial, changes };
            self.control.flood_system(context, &message.encode(), None);
        }
    }

    /// Enters a change in the CIT. If that changes what the system as a whole holds, a gateway
    /// reports it to the controller.
    pub(super) fn on_change(
        &mut self,
        context: &mut Context<'_>,
        node: Id,
        serial: Option<u32>,
        status: CopyStatus,
    ) {
        let (now, content, system) = (context.now(), status.content, self.control.system);
        let until = status.until(now);
        let before = self.cit.last_expiry(content);
        let serial = serial.map(|serial| (serial, now));
        self.cit.update(content, Holder { name: node, node, until, serial }, now);
        let after = self.cit.last_expiry(content);
        // Copies of one packet expire at slightly different times because of link delays. So only
        // an expiry that more than doubles the time left counts as a new version.
        let is_renewed = |(old, new): (Instant, Instant)| new - old > old - now;
        if before.is_some() == after.is_some() && !before.zip(after).is_some_and(is_renewed) {
            return;
        }
        let status = CopyStatus { content, remaining: Remaining::until(after.unwrap_or(now), now) };
        if self.control.is_controller {
            self.on_report(context, self.control.id, system, status);
        } else if let Some(controller) =
            self.control.controller(now).filter(|_| self.control.is_gateway(now))
        {
            let report = RoutedBody::Report { system, status };
            self.control.send(context, controller, Tier::Network, report);
        }
    }

    /// Enters a gateway's report in the NCT.
    pub(super) fn on_report(
        &mut self,
        context: &Context<'_>,
        gateway: Id,
        system: Id,
        status: CopyStatus,
    ) {
        let now = context.now();
        let until = status.until(now);
        let entry = Holder { name: system, node: gateway, until, serial: None };
        self.nct.update(status.content, entry, now);
    }
}
