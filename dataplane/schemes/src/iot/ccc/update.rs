//! Refreshing a content when its time is up (the paper's Algorithm 2). The controller offers it to
//! the gateways and they to the holders; it is fetched once, and goes to those that want it.

use std::time::Duration;

use poolcache_engine::scheme::{Context, Request};
use poolcache_tables::{Instant, Stamp};
use poolcache_wire::Data;
use smallvec::SmallVec;

use super::Ccc;
use super::holders::GRACE_MS;
use super::journey::Stage;
use super::message::{Note, Parcel, Tier, data_state};
use super::post::MAX_HOPS;
use crate::bounds::MAX_DEPTH;
use crate::iot::codec::{Id, Remaining, frame};
use crate::iot::lifetime::{self, SHORTEST_REFRESHED};

/// How long the controller waits for a producer before it asks again.
const FETCH_PATIENCE: Duration = Duration::from_secs(1);
/// The most nodes that one update goes to from one node.
const MAX_WANTING: usize = 1024;

/// An update in progress, at the controller or at a gateway.
#[derive(Default)]
pub(super) struct Round {
    /// At the controller, the name to fetch.
    pub name: Option<poolcache_wire::NameBuf>,
    /// At a gateway, whom to tell of the first holder that wants it.
    pub offered_by: Option<Id>,
    wanting: SmallVec<[Id; 4]>,
    /// The new copy and its end, kept for those whose answer is slow.
    fetched: Option<(Vec<u8>, Instant)>,
}

impl Ccc {
    /// The tier that this node offers updates to.
    fn lower_tier(&self) -> Tier {
        if self.post.is_controller { Tier::Network } else { Tier::System }
    }

    pub(super) fn open_round(&mut self, context: &mut Context<'_>, content: Id, round: Round) {
        let table = if self.post.is_controller { &self.nct } else { &self.cit };
        let holders: SmallVec<[Id; 8]> = table.all(content).map(|(node, _)| node).collect();
        if !holders.is_empty() {
            self.rounds.set(context, content.0, context.now().plus_ms(GRACE_MS), round);
        }
        for holder in holders {
            self.send_note(context, holder, self.lower_tier(), Note::Offer(content));
        }
    }

    /// A gateway may be a holder itself.
    fn send_note(&mut self, context: &mut Context<'_>, to: Id, tier: Tier, note: Note) {
        if to == self.post.id {
            self.on_note(context, to, tier, note);
        } else {
            self.post.tell(context, to, tier, note);
        }
    }

    pub(super) fn on_note(&mut self, context: &mut Context<'_>, from: Id, tier: Tier, note: Note) {
        match (note, tier) {
            (Note::Report { system, holding }, _) => self.on_report(context, from, system, holding),
            (Note::Offer(content), Tier::Network) if !self.post.is_controller => {
                self.open_round(
                    context,
                    content,
                    Round { offered_by: Some(from), ..Round::default() },
                );
            }
            (Note::Offer(content), _) => self.on_offer(context, from, content),
            (Note::Want(content), _) => self.on_want(context, from, content),
        }
    }

    fn on_offer(&mut self, context: &mut Context<'_>, from: Id, content: Id) {
        let Some(copy) = self.copies.get(content.0) else { return };
        let now = context.now();
        // The offer is late or repeated if the copy is in the first half of its time.
        if copy.until - now > now - copy.since {
            return;
        }
        if copy.is_used {
            self.send_note(context, from, Tier::System, Note::Want(content));
        } else {
            self.counts.deleted += 1;
            self.discard(context, content);
        }
    }

    fn on_want(&mut self, context: &mut Context<'_>, from: Id, content: Id) {
        let Some(round) = self.rounds.get_mut(content.0) else { return };
        if round.wanting.contains(&from) || round.wanting.len() >= MAX_WANTING {
            return;
        }
        round.wanting.push(from);
        if let Some((packet, end)) = round.fetched.clone() {
            self.hand_down(context, from, &packet, end);
        } else if let Some(controller) = round.offered_by.take() {
            self.post.tell(context, controller, Tier::Network, Note::Want(content));
        } else if let Some(name) = round.name.take()
            && self.begin_fetch(context, content)
        {
            self.counts.refreshes += 1;
            lifetime::refresh(context, name.as_name(), &Stage::Source.to_state());
        }
    }

    /// Returns false if the controller is already waiting for the producer.
    pub(super) fn begin_fetch(&mut self, context: &mut Context<'_>, content: Id) -> bool {
        if let Some(has_waiters) = self.fetches.get_mut(content.0) {
            *has_waiters = true;
            return false;
        }
        self.fetches.set(context, content.0, context.now() + FETCH_PATIENCE, false);
        true
    }

    /// The controller has Data from a producer, whoever asked for it.
    pub(super) fn on_fetched(&mut self, context: &mut Context<'_>, data: &Data<'_>, end: Instant) {
        let (content, now) = (Id::of(data.name().as_bytes()), context.now());
        let mut has_waiters = false;
        for prefix in data.name().prefixes().take(MAX_DEPTH).chain([data.name()]) {
            has_waiters |= self.fetches.remove(Id::of(prefix.as_bytes()).0) == Some(true);
        }
        if has_waiters {
            answer(context, data.as_bytes(), end);
        }
        if end - now >= SHORTEST_REFRESHED {
            self.timers.set(context, content.0, end, data.name().to_buf());
        }
        self.distribute(context, data, end);
    }

    /// While an update is on its way down, the tables do not show it yet.
    pub(super) fn answers_from_update(
        &mut self,
        context: &mut Context<'_>,
        content: Id,
        request: &Request<'_>,
    ) -> bool {
        let fetched = self.rounds.get(content.0).and_then(|round| round.fetched.as_ref());
        let fits = |packet| Data::parse(packet).is_ok_and(|data| request.interest.matches(&data));
        let usable = fetched.filter(|(packet, end)| context.now() < *end && fits(packet));
        usable.map(|(packet, end)| answer(context, packet, *end)).is_some()
    }

    fn distribute(&mut self, context: &mut Context<'_>, data: &Data<'_>, end: Instant) {
        let round = self.rounds.get_mut(Id::of(data.name().as_bytes()).0);
        let Some(round) = round.filter(|round| round.fetched.is_none()) else { return };
        round.fetched = Some((data.as_bytes().to_vec(), end));
        for node in round.wanting.clone() {
            self.hand_down(context, node, data.as_bytes(), end);
        }
    }

    fn hand_down(&mut self, context: &mut Context<'_>, to: Id, packet: &[u8], end: Instant) {
        if let Ok(data) = Data::parse(packet) {
            self.on_parcel(
                context,
                Parcel { to, hops_left: MAX_HOPS, tier: self.lower_tier() },
                &data,
                end,
            );
        }
    }

    pub(super) fn on_parcel(
        &mut self,
        context: &mut Context<'_>,
        parcel: Parcel,
        data: &Data<'_>,
        end: Instant,
    ) {
        let now = context.now();
        if parcel.to != self.post.id {
            self.post.deliver(context, parcel, data.as_bytes(), end);
        } else if parcel.tier == Tier::Network && !self.post.is_controller {
            self.distribute(context, data, end);
        } else if let Some(old) = self.copies.get(Id::of(data.name().as_bytes()).0)
            && old.is_used
            && old.until - now <= now - old.since
        {
            context.store(data.as_bytes(), Stamp { stored_at: now, fresh_until: end, tag: 0 });
            self.keep(context, data.name(), end);
        }
    }
}

/// Answers the Interests that wait for the scheme.
fn answer(context: &mut Context<'_>, packet: &[u8], end: Instant) {
    let state = data_state(Remaining::until(end, context.now()), None);
    context.inject(&frame(packet, &state), None);
}
