//! Packets to send, with defaults that suit a test, and packets as they were received.

use std::fmt::{self, Display, Formatter};
use std::hash::{BuildHasher, RandomState};

use anyhow::Result;
use poolcache_wire::{
    Data, DataBuilder, Interest, InterestBuilder, Kind, LinkHeader, NackReason, NameBuf, Nonce,
    Packet,
};

/// The name that `uri` spells.
///
/// # Panics
/// If it spells none.
#[track_caller]
pub fn name(uri: &str) -> NameBuf {
    uri.parse().expect("a test's name is a valid URI")
}

pub(crate) fn random() -> u64 {
    RandomState::new().hash_one(())
}

/// A random nonce.
pub fn fresh_nonce() -> Nonce {
    Nonce(random() as u32)
}

/// An Interest with a new nonce, which stays pending for a minute.
pub fn interest(name: &NameBuf) -> InterestBuilder<'_> {
    InterestBuilder::new(name.as_name()).nonce(fresh_nonce()).lifetime_ms(60_000)
}

/// Data that holds its own name and stays fresh for ten minutes.
pub fn data(name: &NameBuf) -> DataBuilder<'_> {
    DataBuilder::new(name.as_name()).content(name.as_name().as_bytes()).freshness_ms(600_000)
}

/// What a client can send: a packet builder, or bytes as they are.
pub trait Encode {
    /// The bytes.
    fn into_bytes(self) -> Vec<u8>;
}

impl Encode for InterestBuilder<'_> {
    fn into_bytes(self) -> Vec<u8> {
        self.to_vec()
    }
}

impl Encode for DataBuilder<'_> {
    fn into_bytes(self) -> Vec<u8> {
        self.to_vec()
    }
}

impl<T: AsRef<[u8]> + ?Sized> Encode for &T {
    fn into_bytes(self) -> Vec<u8> {
        self.as_ref().to_vec()
    }
}

/// A checked packet that owns its bytes, with its link fields.
#[derive(Clone, Debug)]
pub struct Received {
    /// Interest, Data or Nack.
    pub kind: Kind,
    /// The name, with the implicit digest of an Interest that has one.
    pub name: NameBuf,
    /// The packet without its link header.
    pub packet: Vec<u8>,
    /// The length of each frame that it came in: several if it was fragmented.
    pub frame_lens: Vec<usize>,
    frame: Vec<u8>,
}

impl Received {
    pub(super) fn parse(frame: Vec<u8>, frame_lens: Vec<usize>) -> Result<Self> {
        let (kind, name, packet) = match Packet::parse(&frame)?.1 {
            Packet::Interest(i) => (Kind::Interest, i.name(), i.as_bytes()),
            Packet::Nack(i, _) => (Kind::Nack, i.name(), i.as_bytes()),
            Packet::Data(d) => (Kind::Data, d.name(), d.as_bytes()),
        };
        Ok(Self { kind, name: name.to_buf(), packet: packet.to_vec(), frame_lens, frame })
    }

    /// The link fields.
    pub fn header(&self) -> LinkHeader<'_> {
        Packet::parse(&self.frame).expect("it was checked on arrival").0
    }

    /// The Interest, or the one that a Nack repeats.
    ///
    /// # Panics
    /// If this is Data.
    pub fn interest(&self) -> Interest<'_> {
        Interest::parse(&self.packet).expect("an Interest or a Nack")
    }

    /// The Data.
    ///
    /// # Panics
    /// If this is not Data.
    pub fn data(&self) -> Data<'_> {
        Data::parse(&self.packet).expect("Data")
    }

    /// The frame of a Nack of this Interest.
    pub fn refusal(&self, reason: NackReason) -> Vec<u8> {
        let pit_token = self.header().pit_token;
        let mut frame = Vec::new();
        LinkHeader { nack: Some(reason), pit_token, ..LinkHeader::default() }
            .encode(&self.packet, &mut frame);
        frame
    }
}

impl Display for Received {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.header().nack {
            Some(reason) => write!(f, "Nack ({reason:?}) {}", self.name),
            None => write!(f, "{:?} {}", self.kind, self.name),
        }
    }
}
