//! CCC's control messages, and the state that travels with its Data.

use poolcache_engine::scheme::HopState;
use poolcache_tables::Instant;

use crate::iot::codec::{Id, Reader, Remaining};

/// Whether a content is held, and for how much longer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Holding {
    pub content: Id,
    /// 0 if it is held no more.
    pub remaining: Remaining,
}

/// What one node tells another that need not be adjacent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Note {
    /// From a gateway to the controller: what its system holds.
    Report { system: Id, holding: Holding },
    /// The paper's update message: a content has expired; is a new copy wanted?
    Offer(Id),
    /// The answer to it, if it is.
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
    /// Flooded by the controller, so that every node knows the way there. `system` is the sender's.
    Beacon {
        controller: Id,
        serial: u32,
        system: Id,
    },
    /// A link-state update, flooded inside a system.
    Changes {
        system: Id,
        origin: Id,
        serial: u32,
        holdings: Vec<Holding>,
    },
    /// The answer to changes of another system: send no more.
    Foreign,
    Routed {
        from: Id,
        to: Id,
        hops_left: u8,
        tier: Tier,
        note: Note,
    },
}

impl Holding {
    pub fn dropped(content: Id) -> Self {
        Self { content, remaining: Remaining(0) }
    }

    /// When the copy ends, unless it is held no more.
    pub fn until(self, now: Instant) -> Option<Instant> {
        (self.remaining.0 > 0).then(|| self.remaining.end(now))
    }

    fn read(fields: &mut Reader<'_>) -> Option<Self> {
        Some(Self { content: fields.id()?, remaining: fields.remaining()? })
    }

    fn to_bytes(self) -> impl Iterator<Item = u8> {
        self.content.to_bytes().into_iter().chain(self.remaining.to_bytes())
    }
}

impl Tier {
    fn read(fields: &mut Reader<'_>) -> Option<Self> {
        [Self::Network, Self::System].get(usize::from(fields.u8()?)).copied()
    }
}

impl Message {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let fields = &mut Reader(payload);
        let message = match fields.u8()? {
            1 => Self::Beacon {
                controller: fields.id()?,
                serial: fields.u32()?,
                system: fields.id()?,
            },
            2 => {
                let (system, origin, serial) = (fields.id()?, fields.id()?, fields.u32()?);
                let holdings = fields.0.chunks(12).map(|chunk| Holding::read(&mut Reader(chunk)));
                return Some(Self::Changes {
                    system,
                    origin,
                    serial,
                    holdings: holdings.collect::<Option<_>>()?,
                });
            }
            3 => Self::Foreign,
            4 => Self::Routed {
                from: fields.id()?,
                to: fields.id()?,
                hops_left: fields.u8()?,
                tier: Tier::read(fields)?,
                note: match fields.u8()? {
                    1 => Note::Report { system: fields.id()?, holding: Holding::read(fields)? },
                    2 => Note::Offer(fields.id()?),
                    3 => Note::Want(fields.id()?),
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
            Self::Changes { system, origin, serial, holdings } => {
                let head =
                    [&[2][..], &system.to_bytes(), &origin.to_bytes(), &serial.to_be_bytes()];
                head.concat()
                    .into_iter()
                    .chain(holdings.iter().flat_map(|h| h.to_bytes()))
                    .collect()
            }
            Self::Foreign => vec![3],
            Self::Routed { from, to, hops_left, tier, note } => {
                let (kind, id, holding) = match *note {
                    Note::Report { system, holding } => (1, system, Some(holding)),
                    Note::Offer(content) => (2, content, None),
                    Note::Want(content) => (3, content, None),
                };
                let middle = [*hops_left, *tier as u8, kind];
                let head = [&[4][..], &from.to_bytes(), &to.to_bytes(), &middle, &id.to_bytes()];
                head.concat()
                    .into_iter()
                    .chain(holding.into_iter().flat_map(Holding::to_bytes))
                    .collect()
            }
        }
    }
}

/// The address on Data that is sent unasked, as an update.
#[derive(Clone, Copy, Debug)]
pub(super) struct Parcel {
    pub to: Id,
    pub hops_left: u8,
    pub tier: Tier,
}

/// The state on Data: how long it lasts, and where it goes if it is an update.
pub(super) fn data_state(remaining: Remaining, parcel: Option<Parcel>) -> HopState {
    let address = |p: Parcel| p.to.to_bytes().into_iter().chain([p.hops_left, p.tier as u8]);
    remaining.to_bytes().into_iter().chain(parcel.into_iter().flat_map(address)).collect()
}

pub(super) fn read_data_state(state: &[u8]) -> (Option<Remaining>, Option<Parcel>) {
    let fields = &mut Reader(state);
    let remaining = fields.remaining();
    let mut parcel =
        || Some(Parcel { to: fields.id()?, hops_left: fields.u8()?, tier: Tier::read(fields)? });
    (remaining, parcel())
}
