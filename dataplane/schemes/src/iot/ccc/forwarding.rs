//! An Interest's way under CCC: the own cache, the own system, another system, the sensor.

use poolcache_engine::scheme::{Context, Forward, HopState, Miss, Request};
use poolcache_tables::FaceId;

use super::Ccc;
use crate::iot::codec::{Id, Reader};

/// Where an Interest is going. It only ever moves on to a later stage, and waits only for Interests
/// of its own, so no two can wait for each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// It has just come from a consumer.
    Entry,
    /// To a holder in the consumer's system.
    Neighbour(Id),
    Controller,
    /// To the gateway of another system.
    Gateway(Id),
    /// To a holder in that system.
    Holder(Id),
    /// Back to the controller, whose table was wrong.
    ControllerAgain,
    /// To the producer, by the FIB.
    Source,
}

impl Stage {
    pub fn of(context: &Context<'_>, request: &Request<'_>) -> Self {
        let fields = &mut Reader(request.state);
        let mut read = || match fields.u8()? {
            1 => fields.id().map(Self::Neighbour),
            2 => Some(Self::Controller),
            3 => fields.id().map(Self::Gateway),
            4 => fields.id().map(Self::Holder),
            5 => Some(Self::ControllerAgain),
            _ => Some(Self::Source),
        };
        let is_trusted = request.face == FaceId::SCHEME || context.node().is_peer(request.face);
        read().filter(|_| is_trusted).unwrap_or(Self::Entry)
    }

    fn parts(self) -> (u8, Option<Id>) {
        match self {
            Self::Entry => (0, None),
            Self::Neighbour(node) => (1, Some(node)),
            Self::Controller => (2, None),
            Self::Gateway(node) => (3, Some(node)),
            Self::Holder(node) => (4, Some(node)),
            Self::ControllerAgain => (5, None),
            Self::Source => (6, None),
        }
    }

    pub fn target(self) -> Option<Id> {
        self.parts().1
    }

    pub fn leg(self) -> u64 {
        u64::from(self.parts().0) ^ self.target().map_or(0, |node| node.0 << 3)
    }

    pub fn to_state(self) -> HopState {
        [self.parts().0]
            .into_iter()
            .chain(self.target().into_iter().flat_map(Id::to_bytes))
            .collect()
    }
}

impl Ccc {
    pub(super) fn steer(
        &mut self,
        context: &mut Context<'_>,
        miss: &Miss<'_>,
        forward: &mut Forward,
    ) {
        let (request, now) = (&miss.request, context.now());
        let (stage, content) = (Stage::of(context, request), Id::of(request.key.name.as_bytes()));
        // Silence means that a holder or the controller has died, and the tables do not know yet.
        let has_failed = miss.refusals > 0
            || stage == Stage::Entry && self.unanswered.ask(request.key.hash, now) > 0;
        let next = match has_failed {
            true => Some((Stage::Source, None)),
            false => self.next_stage(context, stage, content, request),
        };
        let Some((next, face)) = next else { return forward.via.push(FaceId::SCHEME) };
        if has_failed {
            self.cit.forget(content);
        }
        forward.via.extend(face);
        forward.state = next.to_state();
        if next != stage {
            forward.nonce_salt = self.post.id.salt().wrapping_add(2 * u32::from(next.parts().0));
            forward.turn_back = stage != Stage::Entry;
            forward.note |= if next == Stage::Source { super::FETCHED } else { super::STEERED };
        }
    }

    /// `None` if the Interest is to wait here, for Data that the controller has or is fetching.
    fn next_stage(
        &mut self,
        context: &mut Context<'_>,
        stage: Stage,
        content: Id,
        request: &Request<'_>,
    ) -> Option<(Stage, Option<FaceId>)> {
        let (now, post) = (context.now(), &self.post);
        let towards = |stage: Stage| {
            let node = stage.target().or(post.controller(now))?;
            Some((stage, Some(post.way(context, node)?)))
        };
        let mut holders = self.cit.valid(content, now).filter(|&node| node != post.id);
        let is_passing = stage.target().is_some_and(|node| node != post.id);
        let onward = match stage {
            Stage::Source => return Some((Stage::Source, None)),
            _ if is_passing => towards(stage),
            Stage::Entry => holders.find_map(|node| towards(Stage::Neighbour(node))),
            Stage::Gateway(_) => holders.find_map(|node| towards(Stage::Holder(node))),
            _ => None,
        };
        drop(holders);
        let is_first_try = matches!(stage, Stage::Entry | Stage::Neighbour(_) | Stage::Controller);
        if onward.is_some() || !post.is_controller {
            let up = if is_first_try { Stage::Controller } else { Stage::ControllerAgain };
            return onward.or_else(|| towards(up)).or(Some((Stage::Source, None)));
        }
        let elsewhere = self.nct.valid(content, now).find_map(|node| towards(Stage::Gateway(node)));
        if !is_first_try {
            self.nct.forget(content);
        }
        if self.answers_from_update(context, content, request) {
            return None;
        }
        elsewhere
            .filter(|_| is_first_try)
            .or_else(|| self.begin_fetch(context, content).then_some((Stage::Source, None)))
    }
}
