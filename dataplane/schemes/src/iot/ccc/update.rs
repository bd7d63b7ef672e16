//! Refreshes a content when it expires (the paper's Algorithm 2). The controller offers an update
//! to the gateways, and they offer it to the holders. The controller fetches the content once, and
//! sends it to the holders that want it.

use std::time::Duration;

use poolcache_engine::scheme::{Context, Request};
use poolcache_tables::{Instant, Stamp};
use poolcache_wire::Data;
use smallvec::SmallVec;

use super::control_plane::MAX_HOPS;
use super::holders::GRACE_MS;
use super::message::{RoutedBody, Tier, UpdateHeader, encode_data_state};
use super::stage::InterestStage;
use super::state::{Ccc, PendingUpdate};
use crate::bounds::matching_names;
use crate::iot::codec::{Id, Remaining, frame};
use crate::iot::lifetime::{self, MIN_REFRESHED_LIFETIME};

/// How long the controller waits for a producer before it asks again.
const FETCH_TIMEOUT: Duration = Duration::from_secs(1);
/// The most nodes that one update goes to from one node.
const MAX_RECIPIENTS: usize = 1024;

impl Ccc {
    /// The tier that this node offers updates to.
    fn lower_tier(&self) -> Tier {
        if self.control.is_controller { Tier::Network } else { Tier::System }
    }

    /// Offers an update to every holder that this node knows, and waits for their replies.
    pub(super) fn offer_update(
        &mut self,
        context: &mut Context<'_>,
        content: Id,
        update: PendingUpdate,
    ) {
        let table = if self.control.is_controller { &self.nct } else { &self.cit };
        let holders: SmallVec<[Id; 8]> = table.all(content).map(|(node, _)| node).collect();
        if !holders.is_empty() {
            self.updates.set(context, content.0, context.now().plus_ms(GRACE_MS), update);
        }
        for holder in holders {
            self.send_routed(context, holder, self.lower_tier(), RoutedBody::Offer(content));
        }
    }

    /// Sends a routed message, or handles it here if it is for this node: a gateway may be a holder
    /// itself.
    fn send_routed(&mut self, context: &mut Context<'_>, to: Id, tier: Tier, body: RoutedBody) {
        if to == self.control.id {
            self.on_routed(context, to, tier, body);
        } else {
            self.control.send(context, to, tier, body);
        }
    }

    pub(super) fn on_routed(
        &mut self,
        context: &mut Context<'_>,
        from: Id,
        tier: Tier,
        body: RoutedBody,
    ) {
        match (body, tier) {
            (RoutedBody::Report { system, status }, _) => {
                self.on_report(context, from, system, status)
            }
            (RoutedBody::Offer(content), Tier::Network) if !self.control.is_controller => {
                let update = PendingUpdate { offered_by: Some(from), ..PendingUpdate::default() };
                self.offer_update(context, content, update);
            }
            (RoutedBody::Offer(content), _) => self.on_offer(context, from, content),
            (RoutedBody::Want(content), _) => self.on_want(context, from, content),
        }
    }

    fn on_offer(&mut self, context: &mut Context<'_>, from: Id, content: Id) {
        let Some(copy) = self.copies.get(content.0) else { return };
        // An offer for a recently stored copy is late or a duplicate.
        if !copy.is_past_half_life(context.now()) {
            return;
        }
        if copy.is_used {
            self.send_routed(context, from, Tier::System, RoutedBody::Want(content));
        } else {
            self.counts.deleted += 1;
            self.discard(context, content);
        }
    }

    fn on_want(&mut self, context: &mut Context<'_>, from: Id, content: Id) {
        let Some(update) = self.updates.get_mut(content.0) else { return };
        if update.recipients.contains(&from) || update.recipients.len() >= MAX_RECIPIENTS {
            return;
        }
        update.recipients.push(from);
        if let Some((packet, end)) = update.fetched.clone() {
            self.send_update_to(context, from, &packet, end);
        } else if let Some(controller) = update.offered_by.take() {
            self.control.send(context, controller, Tier::Network, RoutedBody::Want(content));
        } else if let Some(name) = update.name.take()
            && self.begin_fetch(context, content)
        {
            self.counts.refreshes += 1;
            lifetime::refresh(context, name.as_name(), &InterestStage::Source.to_state());
        }
    }

    /// Records that the controller is asking the producer. Returns false if it already is.
    pub(super) fn begin_fetch(&mut self, context: &mut Context<'_>, content: Id) -> bool {
        if let Some(has_waiters) = self.fetches.get_mut(content.0) {
            *has_waiters = true;
            return false;
        }
        self.fetches.set(context, content.0, context.now() + FETCH_TIMEOUT, false);
        true
    }

    /// Handles Data from a producer at the controller, whether a consumer or an update asked for
    /// it.
    pub(super) fn on_fetched(&mut self, context: &mut Context<'_>, data: &Data<'_>, end: Instant) {
        let (content, now) = (Id::of_name(data.name()), context.now());
        let mut has_waiters = false;
        for prefix in matching_names(data.name()) {
            has_waiters |= self.fetches.remove(Id::of_name(prefix).0) == Some(true);
        }
        if has_waiters {
            answer_waiting(context, data.as_bytes(), end);
        }
        if end - now >= MIN_REFRESHED_LIFETIME {
            self.timers.set(context, content.0, end, data.name().to_buf());
        }
        self.distribute(context, data, end);
    }

    /// Answers an Interest from an update that is being distributed, which the tables do not show
    /// yet. Returns whether it did.
    pub(super) fn answers_from_update(
        &mut self,
        context: &mut Context<'_>,
        content: Id,
        request: &Request<'_>,
    ) -> bool {
        let fetched = self.updates.get(content.0).and_then(|update| update.fetched.as_ref());
        let fits = |packet| Data::parse(packet).is_ok_and(|data| request.interest.matches(&data));
        let usable = fetched.filter(|(packet, end)| context.now() < *end && fits(packet));
        usable.map(|(packet, end)| answer_waiting(context, packet, *end)).is_some()
    }

    fn distribute(&mut self, context: &mut Context<'_>, data: &Data<'_>, end: Instant) {
        let update = self.updates.get_mut(Id::of_name(data.name()).0);
        let Some(update) = update.filter(|update| update.fetched.is_none()) else { return };
        update.fetched = Some((data.as_bytes().to_vec(), end));
        for node in update.recipients.clone() {
            self.send_update_to(context, node, data.as_bytes(), end);
        }
    }

    fn send_update_to(&mut self, context: &mut Context<'_>, to: Id, packet: &[u8], end: Instant) {
        if let Ok(data) = Data::parse(packet) {
            let header = UpdateHeader { to, hops_left: MAX_HOPS, tier: self.lower_tier() };
            self.on_update(context, header, &data, end);
        }
    }

    /// Relays an update, distributes it within this gateway's system, or stores it.
    pub(super) fn on_update(
        &mut self,
        context: &mut Context<'_>,
        header: UpdateHeader,
        data: &Data<'_>,
        end: Instant,
    ) {
        let now = context.now();
        if header.to != self.control.id {
            self.control.forward_update(context, header, data.as_bytes(), end);
        } else if header.tier == Tier::Network && !self.control.is_controller {
            self.distribute(context, data, end);
        } else if let Some(old) = self.copies.get(Id::of_name(data.name()).0)
            && old.is_used
            && old.is_past_half_life(now)
        {
            context.store(data.as_bytes(), Stamp { stored_at: now, fresh_until: end, tag: 0 });
            self.record_copy(context, data.name(), end);
        }
    }
}

/// Answers the Interests that wait for the scheme.
fn answer_waiting(context: &mut Context<'_>, packet: &[u8], end: Instant) {
    let state = encode_data_state(Remaining::until(end, context.now()), None);
    context.inject(&frame(packet, &state), None);
}
