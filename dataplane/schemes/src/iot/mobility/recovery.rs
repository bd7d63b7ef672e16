//! AFIRM's Recovery packet.

use poolcache_wire::Name;

use crate::iot::codec::{FieldReader, Id};

/// The prefix that distinguishes a Recovery from the wrapped scheme's messages.
pub(super) const MAGIC: &[u8] = b"\xffafirm";

#[derive(Clone, Copy, Debug)]
pub(super) struct Recovery<'a> {
    /// The thesis's flag: true if the sensor has attached to the gateway, false if it has left.
    pub has_attached: bool,
    /// A random number that identifies the packet, so that a node handles it only once.
    pub serial: u64,
    pub gateway: Id,
    /// The links between the gateway and the sender.
    pub hops: u8,
    pub sensor: Name<'a>,
}

impl<'a> Recovery<'a> {
    /// Parses the bytes after [`MAGIC`].
    pub fn parse(body: &'a [u8]) -> Option<Self> {
        let mut fields = FieldReader(body);
        let has_attached = fields.u8().filter(|&flag| flag <= 1)? == 1;
        let (serial, gateway, hops) = (fields.u64()?, fields.id()?, fields.u8()?);
        let sensor = Name::parse(fields.0).ok().filter(|name| !name.is_empty())?;
        Some(Self { has_attached, serial, gateway, hops, sensor })
    }

    pub fn encode(&self) -> Vec<u8> {
        let (serial, gateway) = (self.serial.to_be_bytes(), self.gateway.to_bytes());
        [
            MAGIC,
            &[self.has_attached.into()],
            &serial,
            &gateway,
            &[self.hops],
            self.sensor.as_bytes(),
        ]
        .concat()
    }
}
