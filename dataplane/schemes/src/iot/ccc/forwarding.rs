//! Where CCC sends an Interest that misses (the paper's Algorithm 1): to a holder in the same
//! system, then through the controller to another system, and last to the sensor.

use poolcache_engine::scheme::{Context, Forward, Miss, Request};
use poolcache_tables::FaceId;

use super::stage::InterestStage;
use super::state::Ccc;
use crate::iot::codec::Id;

// Note bits.
/// The Interest came straight from a consumer.
pub(super) const ENTRY: u64 = 1;
/// This node sent the Interest to a holder or the controller.
pub(super) const REDIRECTED: u64 = 2;
/// This node sent the Interest to the producer.
pub(super) const FETCHED: u64 = 4;

impl Ccc {
    pub(super) fn forward_interest(
        &mut self,
        context: &mut Context<'_>,
        miss: &Miss<'_>,
        forward: &mut Forward,
    ) {
        let (request, now) = (&miss.request, context.now());
        let (stage, content) = (InterestStage::of(context, request), Id::of_name(request.key.name));
        // A retransmission means that a holder or the controller has failed, and the tables do not
        // show it yet.
        let has_failed = miss.refusals > 0
            || stage == InterestStage::Entry
                && self.retransmissions.on_interest(request.key.hash, now) > 0;
        let next = match has_failed {
            true => Some((InterestStage::Source, None)),
            false => self.next_stage(context, stage, content, request),
        };
        let Some((next, face)) = next else { return forward.via.push(FaceId::SCHEME) };
        if has_failed {
            self.cit.forget(content);
        }
        forward.via.extend(face);
        forward.state = next.to_state();
        if next != stage {
            forward.nonce_salt = self.control.id.salt().wrapping_add(2 * u32::from(next.parts().0));
            forward.turn_back = stage != InterestStage::Entry;
            forward.note |= if next == InterestStage::Source { FETCHED } else { REDIRECTED };
        }
    }

    /// The Interest's next stage, and its face unless the FIB chooses. `None` if the Interest is to
    /// wait here for Data that the controller has or is fetching.
    fn next_stage(
        &mut self,
        context: &mut Context<'_>,
        stage: InterestStage,
        content: Id,
        request: &Request<'_>,
    ) -> Option<(InterestStage, Option<FaceId>)> {
        use InterestStage::{
            Controller, ControllerAgain, Entry, Gateway, Holder, Neighbour, Source,
        };

        let (now, control) = (context.now(), &self.control);
        let towards = |stage: InterestStage| {
            let node = stage.target().or(control.controller(now))?;
            Some((stage, Some(control.face_to(context, node)?)))
        };
        let mut holders = self.cit.valid(content, now).filter(|&node| node != control.id);
        let is_in_transit = stage.target().is_some_and(|node| node != control.id);
        let onward = match stage {
            Source => return Some((Source, None)),
            _ if is_in_transit => towards(stage),
            Entry => holders.find_map(|node| towards(Neighbour(node))),
            Gateway(_) => holders.find_map(|node| towards(Holder(node))),
            _ => None,
        };
        drop(holders);
        let is_first_try = matches!(stage, Entry | Neighbour(_) | Controller);
        if onward.is_some() || !control.is_controller {
            let up = if is_first_try { Controller } else { ControllerAgain };
            return onward.or_else(|| towards(up)).or(Some((Source, None)));
        }
        let elsewhere = self.nct.valid(content, now).find_map(|node| towards(Gateway(node)));
        if !is_first_try {
            self.nct.forget(content);
        }
        if self.answers_from_update(context, content, request) {
            return None;
        }
        elsewhere
            .filter(|_| is_first_try)
            .or_else(|| self.begin_fetch(context, content).then_some((Source, None)))
    }
}
