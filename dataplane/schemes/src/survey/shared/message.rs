//! The payloads of control messages: a byte for the subject, then numbers and counted byte strings.

use poolcache_engine::scheme::Context;
use poolcache_tables::{Instant, Stamp};
use poolcache_wire::{Data, Name};

/// What a payload is about. One list serves all schemes, so that none mistakes another's.
#[derive(Clone, Copy)]
pub enum Subject {
    Copy = 0x40,
    Advertisement,
    Withdrawal,
    Join,
    Clock,
    Handover,
    Report,
    Plan,
    Want,
    Block,
}

/// A payload that is being written.
#[derive(Clone)]
#[must_use]
pub struct Letter(Vec<u8>);

impl Letter {
    pub fn new(subject: Subject) -> Self {
        Self(vec![subject as u8])
    }

    /// Seven bits a byte, lowest first.
    pub fn number(mut self, mut number: u64) -> Self {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
        self
    }

    pub fn bytes(self, bytes: &[u8]) -> Self {
        let mut letter = self.number(bytes.len() as u64);
        letter.0.extend_from_slice(bytes);
        letter
    }

    pub fn name(self, name: Name<'_>) -> Self {
        self.bytes(name.as_bytes())
    }

    /// A packet for another router's cache, where it is fresh for no longer than here.
    pub fn copy(now: Instant, packet: &[u8], stamp: Stamp) -> Self {
        let fresh_ms = (stamp.fresh_until - now).as_millis() as u64;
        Self::new(Subject::Copy).number(fresh_ms).number(stamp.tag).bytes(packet)
    }

    pub fn payload(&self) -> &[u8] {
        &self.0
    }
}

/// What is left to read of a payload. Every step gives `None` where it is not what is expected.
pub struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn open(payload: &'a [u8], subject: Subject) -> Option<Self> {
        payload.strip_prefix(&[subject as u8]).map(Self)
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

/// Reads what [`Letter::copy`] wrote.
pub fn read_copy<'a>(context: &Context<'_>, payload: &'a [u8]) -> Option<(Data<'a>, Stamp)> {
    let mut reader = Reader::open(payload, Subject::Copy)?;
    let (fresh_ms, tag) = (reader.number()?, reader.number()?);
    let (data, now) = (Data::parse(reader.bytes()?).ok()?, context.now());
    let fresh_until = now.plus_ms(fresh_ms.min(data.freshness_ms()));
    Some((data, Stamp { stored_at: now, fresh_until, tag }))
}
