//! CCC's control messages, and the hop state of its Data.

use poolcache_engine::scheme::HopState;
use poolcache_tables::Instant;

use crate::iot::codec::{FieldReader, Id, Remaining};

/// Whether a content is held, and for how much longer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct CopyStatus {
    pub content: Id,
    /// 0 if the copy was dropped.
    pub remaining: Remaining,
}

/// The body of a [`Message::Routed`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum RoutedBody {
    /// From a gateway to the controller: what its system holds.
    Report { system: Id, status: CopyStatus },
    /// The paper's update message: a content has expired; is a new copy wanted?
    Offer(Id),
    /// The reply to an offer, if a new copy is wanted.
    Want(Id),
}

/// The two steps of an update.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tier {
    /// Between the controller and a gateway.
    Network,
    /// Between a gateway and a holder.
    System,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Message {
    /// Flooded by the controller, so that every node learns a route to it. `system` is that of the
    /// node that last forwarded the beacon.
    Beacon { controller: Id, serial: u32, system: Id },
    /// A link-state update, flooded inside a system.
    LinkState { system: Id, origin: Id, serial: u32, changes: Vec<CopyStatus> },
    /// The reply to a link-state update from another system: send no more of them.
    OtherSystem,
    /// A message for one node, relayed hop by hop.
    Routed { from: Id, to: Id, hops_left: u8, tier: Tier, body: RoutedBody },
}

impl CopyStatus {
    pub fn dropped(content: Id) -> Self {
        Self { content, remaining: Remaining(0) }
    }

    /// When the copy expires. `None` if it was dropped.
    pub fn until(self, now: Instant) -> Option<Instant> {
        (self.remaining.0 > 0).then(|| self.remaining.end(now))
    }

    fn read(fields: &mut FieldReader<'_>) -> Option<Self> {
        Some(Self { content: fields.id()?, remaining: fields.remaining()? })
    }

    fn to_bytes(self) -> impl Iterator<Item = u8> {
        self.content.to_bytes().into_iter().chain(self.remaining.to_bytes())
    }
}

impl Tier {
    fn read(fields: &mut FieldReader<'_>) -> Option<Self> {
        [Self::Network, Self::System].get(usize::from(fields.u8()?)).copied()
    }
}

impl Message {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let fields = &mut FieldReader(payload);
        let message = match fields.u8()? {
            1 => Self::Beacon {
                controller: fields.id()?,
                serial: fields.u32()?,
                system: fields.id()?,
            },
            2 => {
                let (system, origin, serial) = (fields.id()?, fields.id()?, fields.u32()?);
                let changes =
                    fields.0.chunks(12).map(|chunk| CopyStatus::read(&mut FieldReader(chunk)));
                return Some(Self::LinkState {
                    system,
                    origin,
                    serial,
                    changes: changes.collect::<Option<_>>()?,
                });
            }
            3 => Self::OtherSystem,
            4 => Self::Routed {
                from: fields.id()?,
                to: fields.id()?,
                hops_left: fields.u8()?,
                tier: Tier::read(fields)?,
                body: match fields.u8()? {
                    1 => RoutedBody::Report {
                        system: fields.id()?,
                        status: CopyStatus::read(fields)?,
                    },
                    2 => RoutedBody::Offer(fields.id()?),
                    3 => RoutedBody::Want(fields.id()?),
                    _ => return None,
                },
            },
            _ => return None,
        };
        fields.0.is_empty().then_some(message)
    }

    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Beacon { controller, serial, system } => {
                [&[1][..], &controller.to_bytes(), &serial.to_be_bytes(), &system.to_bytes()]
                    .concat()
            }
            Self::LinkState { system, origin, serial, changes } => {
                let head =
                    [&[2][..], &system.to_bytes(), &origin.to_bytes(), &serial.to_be_bytes()];
                head.concat().into_iter().chain(changes.iter().flat_map(|h| h.to_bytes())).collect()
            }
            Self::OtherSystem => vec![3],
            Self::Routed { from, to, hops_left, tier, body } => {
                let (kind, id, status) = match *body {
                    RoutedBody::Report { system, status } => (1, system, Some(status)),
                    RoutedBody::Offer(content) => (2, content, None),
                    RoutedBody::Want(content) => (3, content, None),
                };
                let middle = [*hops_left, *tier as u8, kind];
                let head = [&[4][..], &from.to_bytes(), &to.to_bytes(), &middle, &id.to_bytes()];
                head.concat()
                    .into_iter()
                    .chain(status.into_iter().flat_map(CopyStatus::to_bytes))
                    .collect()
            }
        }
    }
}

/// The destination of unsolicited Data that is sent as an update.
#[derive(Clone, Copy, Debug)]
pub(super) struct UpdateHeader {
    pub to: Id,
    pub hops_left: u8,
    pub tier: Tier,
}

/// Encodes the hop state of Data: its time left, and its destination if it is an update.
pub(super) fn encode_data_state(remaining: Remaining, header: Option<UpdateHeader>) -> HopState {
    let address = |p: UpdateHeader| p.to.to_bytes().into_iter().chain([p.hops_left, p.tier as u8]);
    remaining.to_bytes().into_iter().chain(header.into_iter().flat_map(address)).collect()
}

pub(super) fn decode_data_state(state: &[u8]) -> (Option<Remaining>, Option<UpdateHeader>) {
    let fields = &mut FieldReader(state);
    let remaining = fields.remaining();
    let mut header = || {
        Some(UpdateHeader { to: fields.id()?, hops_left: fields.u8()?, tier: Tier::read(fields)? })
    };
    (remaining, header())
}
