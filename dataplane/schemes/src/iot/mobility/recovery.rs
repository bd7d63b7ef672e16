//! AFIRM's Recovery packet.

use poolcache_wire::Name;

use crate::iot::codec::{Id, Reader};

/// Tells it from the messages of the scheme inside the layers.
pub(super) const MARK: &[u8] = b"\xffafirm";

#[derive(Clone, Copy, Debug)]
pub(super) struct Recovery<'a> {
    /// The thesis's flag: whether the sensor has come to the gateway, or has left it.
    pub has_come: bool,
    /// Drawn by lot, so that a node acts on each packet once.
    pub serial: u64,
    pub gateway: Id,
    /// The links between the gateway and the sender.
    pub hops: u8,
    pub sensor: Name<'a>,
}

impl<'a> Recovery<'a> {
    /// Reads what follows the mark.
    pub fn parse(body: &'a [u8]) -> Option<Self> {
        let mut fields = Reader(body);
        let has_come = fields.u8().filter(|&flag| flag <= 1)? == 1;
        let (serial, gateway, hops) = (fields.u64()?, fields.id()?, fields.u8()?);
        let sensor = Name::parse(fields.0).ok().filter(|name| !name.is_empty())?;
        Some(Self { has_come, serial, gateway, hops, sensor })
    }

    pub fn encode(&self) -> Vec<u8> {
        let (serial, gateway) = (self.serial.to_be_bytes(), self.gateway.to_bytes());
        [MARK, &[self.has_come.into()], &serial, &gateway, &[self.hops], self.sensor.as_bytes()]
            .concat()
    }
}
