//! The stages of an Interest under CCC, and their encoding as hop state.

use poolcache_engine::scheme::{Context, HopState, Request};

use crate::iot::codec::{FieldReader, Id};
use crate::peers;

/// Where an Interest is going. It only ever moves to a later stage, and shares a PIT entry only
/// with Interests of the same stage, so no two Interests can wait for each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum InterestStage {
    /// The Interest has just come from a consumer.
    Entry,
    /// To a holder in the consumer's system.
    Neighbour(Id),
    /// To the controller.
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

impl InterestStage {
    pub fn of(context: &Context<'_>, request: &Request<'_>) -> Self {
        let fields = &mut FieldReader(request.state);
        let mut read = || match fields.u8()? {
            1 => fields.id().map(Self::Neighbour),
            2 => Some(Self::Controller),
            3 => fields.id().map(Self::Gateway),
            4 => fields.id().map(Self::Holder),
            5 => Some(Self::ControllerAgain),
            _ => Some(Self::Source),
        };
        let is_trusted = peers::is_trusted(context, request.face);
        read().filter(|_| is_trusted).unwrap_or(Self::Entry)
    }

    /// The stage's number in hop state, and the node that the Interest is going to.
    pub fn parts(self) -> (u8, Option<Id>) {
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
