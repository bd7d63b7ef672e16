//! Encodes and decodes the payloads of control messages: one byte for the type, followed by numbers
//! and length-prefixed byte strings.

use poolcache_engine::scheme::Context;
use poolcache_tables::{Instant, Stamp};
use poolcache_wire::{Data, Name};

/// The first byte of a payload. All the survey's schemes share this list, so that none mistakes
/// another's message for its own.
#[derive(Clone, Copy)]
pub enum MessageType {
    /// A Data packet for the receiver's cache.
    Copy = 0x40,
    /// CATT: a copy is so many hops away.
    Advertisement,
    /// CATT: an advertised copy was evicted.
    Withdrawal,
    /// FMC: an access router registers with the gateway.
    Join,
    /// Sleep: the controller's time.
    Clock,
    /// Sleep: a new deputy asks the previous one for its packets.
    Handover,
    /// NCCM: a router's capacity and request counts.
    Report,
    /// NCCM: the holders that the controller chose for some names.
    Assignment,
    /// NCCM: asks a holder for coded blocks.
    BlockRequest,
    /// NCCM: one coded block.
    Block,
}

/// Builds a payload, field by field.
#[derive(Clone)]
#[must_use]
pub struct MessageWriter(Vec<u8>);

impl MessageWriter {
    pub fn new(message_type: MessageType) -> Self {
        Self(vec![message_type as u8])
    }

    /// Appends a number in LEB128: seven bits a byte, lowest first.
    pub fn number(mut self, mut number: u64) -> Self {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
        self
    }

    pub fn bytes(self, bytes: &[u8]) -> Self {
        let mut message = self.number(bytes.len() as u64);
        message.0.extend_from_slice(bytes);
        message
    }

    pub fn name(self, name: Name<'_>) -> Self {
        self.bytes(name.as_bytes())
    }

    /// A message that carries a packet to another router's cache. The packet stays fresh there no
    /// longer than here.
    pub fn copy(now: Instant, packet: &[u8], stamp: Stamp) -> Self {
        let fresh_ms = (stamp.fresh_until - now).as_millis() as u64;
        Self::new(MessageType::Copy).number(fresh_ms).number(stamp.tag).bytes(packet)
    }

    pub fn payload(&self) -> &[u8] {
        &self.0
    }
}

/// Reads a payload, field by field. Each method returns `None` for malformed input.
pub struct MessageReader<'a>(&'a [u8]);

impl<'a> MessageReader<'a> {
    pub fn open(payload: &'a [u8], message_type: MessageType) -> Option<Self> {
        payload.strip_prefix(&[message_type as u8]).map(Self)
    }

    pub fn number(&mut self) -> Option<u64> {
        let last = self.0.iter().take(10).position(|&byte| byte < 0x80)?;
        let digits = self.0.split_off(..=last)?;
        Some(digits.iter().rfold(0, |number, &byte| number << 7 | u64::from(byte & 0x7f)))
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = usize::try_from(self.number()?).ok()?;
        self.0.split_off(..len)
    }

    pub fn name(&mut self) -> Option<Name<'a>> {
        Name::parse(self.bytes()?).ok()
    }
}

/// Decodes a message made by [`MessageWriter::copy`].
pub fn read_copy<'a>(context: &Context<'_>, payload: &'a [u8]) -> Option<(Data<'a>, Stamp)> {
    let mut reader = MessageReader::open(payload, MessageType::Copy)?;
    let (fresh_ms, tag) = (reader.number()?, reader.number()?);
    let (data, now) = (Data::parse(reader.bytes()?).ok()?, context.now());
    let fresh_until = now.plus_ms(fresh_ms.min(data.freshness_ms()));
    Some((data, Stamp { stored_at: now, fresh_until, tag }))
}
